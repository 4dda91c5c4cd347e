use super::{Stack, parse};
use crate::testing::assert_close;

fn at(text: &str, x: f64) -> f64 {
    parse(text, "/f", &["x", "two theta"], &["a"]).unwrap().at(&[[x, 0.0], [7.0, 7.0]], &[3.0], &mut Stack::default())
        [0]
}

#[test]
fn operators_bind_as_in_mathematics() {
    let cases = [
        ("-x^2", -4.0),
        ("2^3^2", 512.0),
        ("x**-1", 0.5),
        ("a - x - 1", 0.0),
        ("12 / x / a", 2.0),
        ("a × −x + 1e1", 4.0),
    ];
    for (text, value) in
        cases.into_iter().chain([("max(a, x) * `two theta`", 21.0), ("cos(pi)", -1.0), ("2*x^2/4", 2.0)])
    {
        assert_eq!(at(text, 2.0), value, "{text}");
    }
}

#[test]
fn line_shapes_are_half_as_high_at_half_their_width_and_voigt_is_the_convolution() {
    let halves = [
        "gaussian(x, 1, 4)",
        "lorentzian(x, 1, 4)",
        "pseudo_voigt(x, 1, 4, 0.3)",
        "voigt(x, 1, 4, 0)",
        "voigt(x, 1, 0, 4)",
    ];
    assert_close(&halves.map(|text| at(text, 3.0)), &[0.5; 5], 1e-6);
    let convolved = |x: f64| {
        (-500..500)
            .map(|step| at(&format!("gaussian(x, 0, 1) * lorentzian({x} - x, 0, 2)"), f64::from(step) / 100.0))
            .sum::<f64>()
    };
    assert_close(&[at("voigt(x, 0, 1, 2)", 1.3)], &[convolved(1.3) / convolved(0.0)], 1e-9);
}

#[test]
fn a_fault_names_its_place_and_what_may_have_been_meant() {
    let fault = |text: &str| parse(text, "/f", &["energy"], &["width"]).unwrap_err().detail;
    let cases = [
        ("1 + widht", ["character 5", "\"width\""]),
        ("sqr(energy)", ["character 1", "\"sqrt\""]),
        ("2 energy", ["character 3", "with *"]),
        ("(1 + energy", ["its end", "still open"]),
        ("gaussian(energy, 1)", ["character 19", "centre, fwhm"]),
        ("1.2.3", ["character 1", "no number"]),
        ("", ["character 1", "must come here"]),
    ];
    for (text, parts) in cases {
        assert!(parts.iter().all(|part| fault(text).contains(part)), "{}", fault(text));
    }
    assert!(
        fault(&"(".repeat(1500)).contains("deep")
            && fault(&"-".repeat(1500)).contains("deep")
            && fault(&"1+".repeat(1500)).contains("limit")
    );
}
