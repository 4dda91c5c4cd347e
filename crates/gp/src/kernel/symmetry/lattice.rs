//! Lattice translations, written as periods.

use ndarray::{Array1, Array2};

use crate::Result;
use crate::space::Frame;
use crate::spec::{self, At, FieldKind, Kernel, fixed, fixed_list};

/// Less than this of a vector, beside what the earlier ones span, is none.
const DEPENDENT: f64 = 1e-6;

/// `kernel`, made to repeat along each translation among the `operations`. Vectors that are oblique are first sheared
/// onto the axes.
pub fn repeating<'k>(
    operations: &At<spec::Operations>,
    kernel: &'k At<Kernel>,
    frame: &Frame,
) -> Result<At<'k, Kernel>> {
    let size = frame.coordinates.len();
    let (mut shear, mut periods) = (Array2::<f64>::eye(size), Vec::<(usize, f64)>::new());
    for (index, steps) in operations.translations() {
        let node = At::new(steps, format!("{}/{index}/translation", operations.pointer()));
        let mut vector = Array1::zeros(size);
        for (name, step) in node.entries() {
            vector[frame.index(name, step.pointer())?] = *step;
        }
        // Gauss–Jordan elimination: each vector ends up along the free coordinate that it crosses most of.
        let (sheared, is_free) = (shear.dot(&vector), |c: &usize| periods.iter().all(|own| own.0 != *c));
        let crossed = |vector: &Array1<f64>, c: usize| vector[c].abs() / frame.coordinates[c].extent;
        let length = (0..size).map(|c| crossed(&vector, c)).fold(0.0, f64::max);
        let pivot = (0..size).filter(is_free).max_by(|&a, &b| crossed(&sheared, a).total_cmp(&crossed(&sheared, b)));
        let Some(pivot) = pivot.filter(|&c| crossed(&sheared, c) > DEPENDENT * length) else {
            return Err(node.refuse(
                "it must be a step such as {\"h\": 1}, which is not zero and no combination of the translations \
                 before it. List only the lattice's primitive vectors",
            ));
        };
        let along = shear.row(pivot).to_owned();
        for c in (0..size).filter(|&c| c != pivot) {
            shear.row_mut(c).scaled_add(-sheared[c] / sheared[pivot], &along);
        }
        periods.push((pivot, sheared[pivot].abs()));
    }
    if periods.is_empty() {
        return Ok(At::new(&**kernel, kernel.pointer()));
    }
    let mut periodic = (**kernel).clone();
    if !add_periods(&mut periodic, &periods, frame) {
        return Err(kernel.refuse(
            "under a `translation` it must be built from kernels of a distance, such as \"matern\". Use one, or leave it out",
        ));
    }
    let moves = |c: &usize| shear.row(*c).indexed_iter().any(|(column, &entry)| entry != f64::from(column == *c));
    let field = |c: usize| {
        let on: Vec<usize> = (0..size).filter(|&column| shear[[c, column]] != 0.0).collect();
        let base = spec::Plane { offset: fixed(0.0), slopes: fixed_list(on.iter().map(|&column| shear[[c, column]])) };
        (c, FieldKind::Linear(spec::LinearField { base, on: frame.names(&on) }).into())
    };
    let by = frame.named((0..size).filter(moves).map(field));
    if !by.0.is_empty() {
        periodic = Kernel::Warped(spec::Warped { by, kernel: Some(Box::new(periodic)) });
    }
    Ok(At::implied(periodic, kernel.pointer()))
}

/// Whether every part of `kernel` could take the `periods`.
fn add_periods(kernel: &mut Kernel, periods: &[(usize, f64)], frame: &Frame) -> bool {
    if let Some(own) = kernel.distance_mut() {
        for &(coordinate, period) in periods {
            let name = &frame.coordinates[coordinate].name;
            if own.on.as_ref().is_none_or(|on| on.contains(name)) {
                own.period.0.retain(|stated| stated.0 != *name);
                own.period.0.push((name.clone(), fixed(period)));
            }
        }
        return true;
    }
    match kernel {
        Kernel::Sum(parts) | Kernel::Product(parts) => parts.iter_mut().all(|part| add_periods(part, periods, frame)),
        other => matches!(other, Kernel::Constant(_) | Kernel::White(_) | Kernel::Tasks(_)),
    }
}
