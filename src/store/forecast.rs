//! The `mean` and `std` of a suggestion with many outputs, which would take twice the room of its reading.
//!
//! They are left out of lists, and kept only where a retry of the ask must give them again. Each number keeps the leading
//! bytes of its double, and so its whole range: five for a mean, which is 8 digits, and three for a std, which is 3.

use serde::{Deserialize, Serialize};

/// With more outputs than this, a forecast is packed.
const MOST_LISTED: usize = 16;
const STD_BITS: u32 = 24;
const MEAN_BITS: u32 = u64::BITS - STD_BITS;

/// As an ask answers it, and as an export writes it.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Forecast {
    pub mean: Vec<f64>,
    pub std: Vec<f64>,
}

/// Eight bytes for each output.
#[derive(Debug, Clone, Serialize, Deserialize, sqlx::Type)]
#[serde(from = "Forecast", into = "Forecast")]
#[sqlx(transparent, no_pg_array)]
pub struct Packed(pub Vec<u8>);

pub fn is_packed(outputs: usize) -> bool {
    outputs > MOST_LISTED
}

/// What the store would give back of a `mean` and a `std`, so that the first answer is the same as a retry's.
pub fn as_stored(mean: Option<Vec<f64>>, std: Option<Vec<f64>>) -> [Option<Vec<f64>>; 2] {
    match (mean, std) {
        (Some(mean), Some(std)) if is_packed(mean.len()) => {
            let Forecast { mean, std } = Packed::new(&mean, &std).into();
            [Some(mean), Some(std)]
        }
        (mean, std) => [mean, std],
    }
}

impl Packed {
    pub fn new(mean: &[f64], std: &[f64]) -> Self {
        let word =
            |(mean, std): (&f64, &f64)| ((mean.to_bits() >> STD_BITS) << STD_BITS) | (std.to_bits() >> MEAN_BITS);
        Self(mean.iter().zip(std).map(word).flat_map(u64::to_be_bytes).collect())
    }

    pub fn outputs(&self) -> usize {
        self.0.len() / size_of::<u64>()
    }
}

impl From<Forecast> for Packed {
    fn from(forecast: Forecast) -> Self {
        Self::new(&forecast.mean, &forecast.std)
    }
}

impl From<Packed> for Forecast {
    fn from(packed: Packed) -> Self {
        let numbers = |word: u64| (f64::from_bits((word >> STD_BITS) << STD_BITS), f64::from_bits(word << MEAN_BITS));
        let (mean, std) = packed.0.as_chunks().0.iter().copied().map(u64::from_be_bytes).map(numbers).unzip();
        Self { mean, std }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_of_any_size_keep_their_digits_and_pack_again_unchanged() {
        let exact: Vec<f64> = (-100..=100).map(|power| 1.234_567_891_234_f64 * (-10.0_f64).powi(power)).collect();
        let sizes: Vec<f64> = exact.iter().map(|value| value.abs()).collect();
        let once = as_stored(Some(exact.clone()), Some(sizes.clone()));
        let [mean, std] = once.clone().map(Option::unwrap);
        assert!(mean.iter().zip(&exact).all(|(kept, exact)| (kept / exact - 1.0).abs() < 4e-9));
        assert!(std.iter().zip(&sizes).all(|(kept, exact)| (kept / exact - 1.0).abs() < 3e-4));
        assert_eq!(as_stored(Some(mean), Some(std)), once);
    }
}
