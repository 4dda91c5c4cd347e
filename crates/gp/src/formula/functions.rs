//! The functions that a formula may call. Each line shape is 1 at its centre, and takes full widths at half maximum.

use std::f64::consts::LN_2;

use errorfunctions::ComplexErrorFunctions;
use num_complex::Complex64;

#[derive(Debug, Clone, Copy)]
pub struct Function {
    pub name: &'static str,
    pub arguments: &'static [&'static str],
    pub of: fn(&[f64; MOST_ARGUMENTS]) -> f64,
}

pub const MOST_ARGUMENTS: usize = 4;

const fn function(
    name: &'static str,
    arguments: &'static [&'static str],
    of: fn(&[f64; MOST_ARGUMENTS]) -> f64,
) -> Function {
    Function { name, arguments, of }
}

pub const FUNCTIONS: [Function; 15] = [
    function("exp", &["x"], |a| a[0].exp()),
    function("log", &["x"], |a| a[0].ln()),
    function("sqrt", &["x"], |a| a[0].sqrt()),
    function("sin", &["x"], |a| a[0].sin()),
    function("cos", &["x"], |a| a[0].cos()),
    function("tan", &["x"], |a| a[0].tan()),
    function("tanh", &["x"], |a| a[0].tanh()),
    function("abs", &["x"], |a| a[0].abs()),
    function("erf", &["x"], |a| libm::erf(a[0])),
    function("min", &["a", "b"], |a| a[0].min(a[1])),
    function("max", &["a", "b"], |a| a[0].max(a[1])),
    function("gaussian", &["x", "centre", "fwhm"], |a| gaussian((a[0] - a[1]) / a[2])),
    function("lorentzian", &["x", "centre", "fwhm"], |a| lorentzian((a[0] - a[1]) / a[2])),
    function("pseudo_voigt", &["x", "centre", "fwhm", "lorentzian_share"], |a| {
        let widths = (a[0] - a[1]) / a[2];
        a[3] * lorentzian(widths) + (1.0 - a[3]) * gaussian(widths)
    }),
    function("voigt", &["x", "centre", "gaussian_fwhm", "lorentzian_fwhm"], |a| {
        voigt(a[0] - a[1], a[2].abs(), a[3].abs())
    }),
];

fn gaussian(widths: f64) -> f64 {
    (-4.0 * LN_2 * widths * widths).exp()
}

fn lorentzian(widths: f64) -> f64 {
    1.0 / (1.0 + 4.0 * widths * widths)
}

/// Re w(z), with Faddeeva's w and z = (offset + iγ)/(σ√2).
fn voigt(offset: f64, gaussian_fwhm: f64, lorentzian_fwhm: f64) -> f64 {
    let unit = gaussian_fwhm.max(1e-6 * lorentzian_fwhm) / (2.0 * LN_2.sqrt());
    let [z, at_center] = [offset, 0.0].map(|offset| Complex64::new(offset, 0.5 * lorentzian_fwhm) / unit);
    if z.is_finite() { z.w().re / at_center.w().re } else { f64::NAN }
}
