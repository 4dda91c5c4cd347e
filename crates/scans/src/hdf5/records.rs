//! Columns of a compound dataset, as NumPy's structured arrays and PyTables write them.

use rust_hdf5::format::messages::datatype::CompoundMember;
use rust_hdf5::{ByteOrder, DatatypeMessage as Type};

/// Whether it is a plain integer or an IEEE float.
pub fn is_number(member: &CompoundMember) -> bool {
    match member.datatype {
        Type::FixedPoint { size: size @ (1 | 2 | 4 | 8), bit_precision, .. } => u32::from(bit_precision) == 8 * size,
        Type::FloatingPoint { size, mantissa_size, byte_order, .. } => {
            matches!((size, mantissa_size), (4, 23) | (8, 52)) && byte_order != ByteOrder::Vax
        }
        _ => false,
    }
}

/// None if the member does not lie within a record.
pub fn column(bytes: &[u8], record_size: u32, member: &CompoundMember) -> Option<Vec<f64>> {
    let value = |record: &[u8]| number(record.get(member.offset as usize..)?, &member.datatype);
    bytes.chunks_exact(record_size.max(1) as usize).map(value).collect()
}

/// The integer, or the float of four or eight bytes, that these bytes start with.
pub fn number(bytes: &[u8], datatype: &Type) -> Option<f64> {
    let (size, order, signed) = match *datatype {
        Type::FixedPoint { size: size @ 1..=8, byte_order, signed, .. } => (size, byte_order, Some(signed)),
        Type::FloatingPoint { size: size @ (4 | 8), byte_order, .. } => (size, byte_order, None),
        _ => return None,
    };
    let bytes = bytes.get(..size as usize)?.iter();
    let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
    let bits = if order == ByteOrder::BigEndian { bytes.fold(0, append) } else { bytes.rev().fold(0, append) };
    let unused = 64 - 8 * size;
    Some(match (signed, size) {
        (Some(true), _) => ((bits << unused).cast_signed() >> unused) as f64,
        (Some(false), _) => bits as f64,
        (None, 4) => f32::from_bits(bits as u32).into(),
        (None, _) => f64::from_bits(bits),
    })
}
