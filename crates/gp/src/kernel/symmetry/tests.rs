use ndarray::array;
use serde_json::{Value, json};

use crate::prior::Process;
use crate::testing::{assert_close, design, try_design, unit_inputs};

fn order(inputs: usize, symmetry: Value) -> usize {
    design(inputs, json!({ "symmetry": symmetry }), Value::Null).blank.symmetry.as_ref().unwrap().elements.len()
}

/// The covariances of `x` and of its `image` with some other positions.
fn covariances(under: Value, x: [f64; 2], image: [f64; 2]) -> [Vec<f64>; 2] {
    let design = design(2, json!({ "kernel": { "symmetric": { "under": under } } }), Value::Null);
    let process = Process::new(&design.blank, design.blank.params.starts());
    let sites =
        |positions: ndarray::Array2<f64>| process.gram().embed(design.frame.pairs(positions.view(), &[0]).view());
    let matrix = process.gram().matrix(&sites(array![x, image]), &sites(array![[0.1, 0.3], [0.35, 0.05], [0.8, 0.6]]));
    [0, 1].map(|row| matrix.row(row).to_vec())
}

/// International Tables for Crystallography, volume A; and the order of what is left within the plane.
#[test]
fn point_groups_have_their_orders() {
    let groups = "1 1 1, -1 2 2, 2 2 2, m 2 2, 2/m 4 2, 222 4 4, mm2 4 4, 2mm 4 4, mmm 8 4, 4 4 4, -4 4 4, 4/m 8 4, \
                  422 8 8, 4mm 8 8, -42m 8 8, 4/mmm 16 8, 3 3 3, -3 6 6, 32 6 6, 3m 6 6, -3m 12 12, 6 6 6, -6 6 3, \
                  6/m 12 6, 622 12 12, 6mm 12 12, -6m2 12 6, 6/mmm 24 12, 23 12 4, m-3 24 4, 432 24 8, -43m 24 8, \
                  m-3m 48 8";
    for row in groups.split(", ").map(|row| row.split(' ').collect::<Vec<_>>()) {
        assert_eq!([3, 2].map(|inputs| order(inputs, json!(row[0])).to_string()), row[1..], "{}", row[0]);
    }
    assert_eq!(order(3, json!([{ "point_group": { "name": "4mm", "on": ["u", "w"] } }, { "mirror": { "v": 0 } }])), 16);
    assert_eq!([order(2, json!(["4mm"])), order(2, json!([{ "point_group": "4mm" }]))], [8, 8]);
}

#[test]
fn a_position_and_its_image_are_alike() {
    for (under, image) in [
        (json!([{ "point_group": { "name": "6", "axes_angle": 60 } }]), [-0.1, 0.3]),
        (json!([{ "point_group": { "name": "m", "angle": -45 } }]), [0.1, 0.2]),
        (json!([{ "translation": { "u": 0.5 } }]), [0.7, 0.1]),
        (json!([{ "translation": { "u": 0.3, "v": 0.3 } }, { "translation": { "u": 0.3, "v": -0.3 } }]), [0.8, 0.1]),
        (json!([{ "translation": { "u": 0.5 } }, { "mirror": { "u": 0 } }]), [0.3, 0.1]),
    ] {
        let [own, of_image] = covariances(under.clone(), [0.2, 0.1], image);
        assert_close(&own, &of_image, 1e-9);
        assert!(covariances(under, [0.2, 0.1], [image[0] + 0.07, image[1]])[1] != own);
    }
}

#[test]
fn what_makes_no_lattice_or_group_is_refused_where_it_stands() {
    let twice = json!([{ "translation": { "u": 0.2 } }, { "translation": { "u": 0.4 } }]);
    for (inputs, model, pointer) in [
        (2, json!({ "symmetry": "5mm" }), "/model/symmetry"),
        (1, json!({ "symmetry": ["4mm"] }), "/model/symmetry/0/point_group/on"),
        (2, json!({ "symmetry": [{ "translation": { "u": 0 } }] }), "/model/symmetry/0/translation"),
        (2, json!({ "symmetry": twice }), "/model/symmetry/1/translation"),
        (2, json!({ "symmetry": [{ "translation": { "u": 1 } }], "kernel": "linear" }), "/model/kernel"),
    ] {
        let error = try_design(&json!({ "inputs": unit_inputs(inputs), "model": model })).err().unwrap();
        assert_eq!(error.pointer.as_deref(), Some(pointer), "{error}");
    }
}
