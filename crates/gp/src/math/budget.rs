//! How many readings or positions a piece of work takes at most, by how its cost grows. Each is about a tenth of a second's worth.

/// For dozens of factorisations while someone waits.
pub const HURRIED: usize = 256;
/// For work that grows as the cube, or that is done for each of many positions.
pub const CUBIC: usize = 512;
pub const QUADRATIC: usize = 2048;
pub const LINEAR: usize = 8192;
