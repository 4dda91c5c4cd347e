//! What the tests of several engines share.

use ndarray::{Array1, Array2, s};

use super::{Cache, Engine};
use crate::testing::assert_close;

pub const EQUAL: f64 = 1e-8;

pub fn assert_same_posterior(found: &dyn Engine, expected: &dyn Engine, points: &Array2<f64>, outputs: &[usize]) {
    let answers = |engine: &dyn Engine| -> Vec<Vec<f64>> {
        let (all, few) = (points.view(), points.slice(s![..3, ..]));
        let (moments, slopes) = (engine.moments(all, outputs, None).unwrap(), engine.slopes(few, outputs).unwrap());
        let weights = Array1::from_shape_fn(outputs[0] + 1, |output| f64::from(outputs.contains(&output)) * 1.5);
        let left_out = std::sync::Arc::unwrap_or_clone(engine.leave_one_out(&mut Cache::default()).unwrap());
        let marked = |values: Array2<f64>| values.iter().map(|own| if own.is_nan() { -1.0 } else { *own }).collect();
        vec![
            vec![engine.state().log_likelihood.unwrap_or(0.0)],
            marked(moments.mean),
            marked(moments.variance),
            engine.weighted_variance(all, weights.view(), None).unwrap().to_vec(),
            marked(engine.covariance(all, few, outputs).unwrap()),
            marked(engine.covariance(few, all, &outputs[..1]).unwrap()),
            slopes.mean.into_iter().collect(),
            slopes.covariance.into_iter().collect(),
            marked(left_out.residual),
            marked(left_out.variance),
            // Both engines take the slope's prior variance by differences.
            slopes.variance.into_iter().map(|variance| 1e-3 * variance).collect(),
        ]
    };
    for (place, (found, expected)) in answers(found).iter().zip(answers(expected)).enumerate() {
        println!("answer {place}");
        assert_close(found, &expected, EQUAL);
    }
}
