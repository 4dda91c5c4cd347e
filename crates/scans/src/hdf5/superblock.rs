//! The head of a file, which says where the file ends and whether a writer has it open.

use rust_hdf5::format::superblock::{FLAG_SWMR_WRITE, FLAG_WRITE_ACCESS, HDF5_SIGNATURE, SuperblockV2V3};

/// It stands at the start, or after a user block of 512, 1024, 2048, … bytes.
pub fn start(bytes: &[u8]) -> Option<usize> {
    let mut places = [0].into_iter().chain((9..32).map(|power| 1 << power));
    places.find(|&place| bytes.get(place..).is_some_and(|rest| rest.starts_with(&HDF5_SIGNATURE)))
}

pub fn is_open_for_writing(bytes: &[u8]) -> bool {
    match start(bytes).and_then(|start| bytes.get(start..start + 21)) {
        // The earliest libraries leave this flag in every file, with another beside it.
        Some(head) if head[8] < 2 => head[20] == FLAG_WRITE_ACCESS,
        Some(head) => head[11] & (FLAG_WRITE_ACCESS | FLAG_SWMR_WRITE) != 0,
        None => false,
    }
}

/// A SWMR writer does not keep the stated end up to date, so its readers go by the file's length. Gives the place of
/// the superblock, and one that states that length.
pub fn with_true_end(bytes: &[u8]) -> Option<(usize, Vec<u8>)> {
    let start = start(bytes)?;
    let mut superblock = SuperblockV2V3::decode(&bytes[start..]).ok()?;
    superblock.end_of_file_address = superblock.base_address.checked_add((bytes.len() - start) as u64)?;
    (superblock.file_consistency_flags & FLAG_SWMR_WRITE != 0).then(|| (start, superblock.encode()))
}
