//! Gaussian processes and steering.
