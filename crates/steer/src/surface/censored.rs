//! Readings that say only on which side of a level a surface lies, by expectation propagation (Minka, 2001).

use ndarray::{Array1, Array2};

use gp::math::stats::{log_normal_cdf, log_normal_density};

const SWEEPS: usize = 3;

/// A latent value is below a `level`, give or take `blur`, or with a `side` of −1 above it.
#[derive(Clone, Copy)]
pub struct Bound {
    pub level: f64,
    pub side: f64,
    pub blur: f64,
}

/// For jointly normal values that each keep a bound: a value and a noise variance for each, such that ordinary readings of
/// those would give about the same posterior. None where it says nothing.
pub fn stand_ins(mut means: Array1<f64>, mut covariance: Array2<f64>, bounds: &[Bound]) -> Vec<Option<[f64; 2]>> {
    // Each site's precision, and that times its mean.
    let mut sites = vec![[0.0; 2]; means.len()];
    for place in (0..SWEEPS).flat_map(|_| 0..means.len()).collect::<Vec<_>>() {
        let (own, [precision, pull], Bound { level, side, blur }) =
            (covariance[[place, place]], sites[place], bounds[place]);
        let variance = 1.0 / (1.0 / own - precision);
        let (mean, total) = (variance * (means[place] / own - pull), variance + blur * blur);
        let z = side * (level - mean) / total.sqrt();
        if !(variance > 0.0 && z < 5.0 && level.is_finite()) {
            continue;
        }
        let hazard = (log_normal_density(z) - log_normal_cdf(z)).exp();
        let tilted_mean = mean - side * variance * hazard / total.sqrt();
        let tilted_variance = variance * (1.0 - variance / total * (hazard * (z + hazard)).clamp(0.0, 1.0 - 1e-6));
        sites[place] = [1.0 / tilted_variance - 1.0 / variance, tilted_mean / tilted_variance - mean / variance];
        let gains = covariance.row(place).to_owned() / own;
        means += &(&gains * (tilted_mean - means[place]));
        for (mut row, gain) in covariance.outer_iter_mut().zip(&gains) {
            row.scaled_add(gain * (tilted_variance - own), &gains);
        }
    }
    let stand_in = |(place, [precision, pull]): (usize, [f64; 2])| {
        (precision * covariance[[place, place]] > 1e-3 && pull.is_finite())
            .then_some([pull / precision, 1.0 / precision])
    };
    sites.into_iter().enumerate().map(stand_in).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_site_gives_the_moments_of_a_half_normal() {
        let found =
            stand_ins(ndarray::array![0.0, -50.0], Array2::eye(2), &[Bound { level: 0.0, side: 1.0, blur: 0.0 }; 2]);
        let [value, noise] = found[0].unwrap();
        let posterior = [value / (1.0 + noise), noise / (1.0 + noise)];
        let share = std::f64::consts::FRAC_2_PI;
        gp::testing::assert_close(&posterior, &[-share.sqrt(), 1.0 - share], 1e-9);
        assert!(found[1].is_none());
    }
}
