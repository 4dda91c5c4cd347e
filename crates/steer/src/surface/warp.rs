//! Box and Cox's powers, which can make a peak a quadratic: the logarithm a Gaussian one, a negative power one with
//! long tails, and the square a spot's size.

/// z = (side · ((t^power − 1)/power) − offset)/scale, with t = (value − origin)/unit. It rises with the value.
#[derive(Debug, Clone, Copy)]
pub struct Warp {
    power: f64,
    origin: f64,
    /// Negative if the values lie below the origin.
    unit: f64,
    offset: f64,
    scale: f64,
}

/// t never falls below this, so that a value beyond the origin has a latent one too.
const LEAST: f64 = 1e-12;

impl Warp {
    /// `top`, which must differ from `origin`, becomes 0.
    pub fn new(power: f64, origin: f64, top: f64) -> Self {
        Self { power, origin, unit: top - origin, offset: 0.0, scale: 1.0 }
    }

    /// The same with `offset` subtracted from z, and divided by `scale`.
    pub fn standardized(self, offset: f64, scale: f64) -> Self {
        Self { offset, scale: scale.max(1e-12), ..self }
    }

    pub fn is_plain(&self) -> bool {
        self.power == 1.0
    }

    fn ratio(&self, value: f64) -> f64 {
        let ratio = (value - self.origin) / self.unit;
        if self.power == 1.0 { ratio } else { ratio.max(LEAST) }
    }

    pub fn latent(&self, value: f64) -> f64 {
        let ratio = self.ratio(value);
        let plain = if self.power == 0.0 { ratio.ln() } else { (ratio.powf(self.power) - 1.0) / self.power };
        (self.unit.signum() * plain - self.offset) / self.scale
    }

    /// dz/dvalue
    pub fn slope(&self, value: f64) -> f64 {
        self.ratio(value).powf(self.power - 1.0) / self.unit.abs() / self.scale
    }

    /// The inverse of [`Self::latent`], up to the [`Self::ceiling`].
    pub fn value(&self, latent: f64) -> f64 {
        let plain = self.unit.signum() * (latent.min(self.ceiling()) * self.scale + self.offset);
        let ratio = match self.power {
            0.0 => plain.min(-LEAST.ln()).exp(),
            1.0 => 1.0 + plain,
            power => (1.0 + power * plain).max(LEAST).powf(1.0 / power),
        };
        self.origin + self.unit * ratio
    }

    /// The highest latent value worth believing. Some powers map all values below a bound, which a normal prediction
    /// knows nothing of; this is three quarters of the way there from the top.
    pub fn ceiling(&self) -> f64 {
        let bound = -self.unit.signum() / self.power;
        if self.power != 0.0 && self.power != 1.0 && bound > 0.0 {
            (0.75 * bound - self.offset) / self.scale
        } else {
            f64::INFINITY
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn value_inverts_latent_and_slope_is_its_derivative() {
        for (power, origin, top) in
            [(1.0, 0.0, 5.0), (0.0, 1.0, 5.0), (-0.5, 0.0, 5.0), (2.0, 9.0, 5.0), (0.0, 9.0, 5.0)]
        {
            let warp = Warp::new(power, origin, top).standardized(-0.3, 2.0);
            for value in [2.0, 5.0, 6.0] {
                assert!((warp.value(warp.latent(value)) - value).abs() < 1e-12);
                let difference = (warp.latent(value + 1e-6) - warp.latent(value - 1e-6)) / 2e-6;
                assert!(difference > 0.0 && (warp.slope(value) - difference).abs() < 1e-8);
            }
        }
    }
}
