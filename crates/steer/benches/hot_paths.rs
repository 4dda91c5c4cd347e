//! The hot paths, beside this machine's limits: `cargo bench -p gp`.
//!
//! An element of throughput is a floating-point operation, or in the `kernel` group one covariance. Paths that are
//! bound by memory report the bytes that they must read.

use std::hint::black_box;
use std::sync::Arc;

use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use gp::{Definition, Design, FitOptions, Limits, Model, Quantity, Query, Readings, Space, Tracker};
use ndarray::Array2;
use rayon::prelude::*;
use serde_json::{Value, json};
use steer::{Ask, Pilot};

const GRID: usize = 10_000;

fn design(kernel: Value) -> Arc<Design> {
    let inputs = json!([{"name": "u", "min": 0, "max": 1}, {"name": "v", "min": 0, "max": 1}]);
    let (limits, model) = (Limits::default(), json!({"kernel": kernel, "transform": "none"}));
    let space = Space::read(&inputs, &Value::Null, &limits).unwrap();
    let parts =
        Definition { space, model: &model, steering: &Value::Null, candidates: None, seed: 0, model_bounds: None };
    Arc::new(Design::new(parts, &limits).unwrap())
}

fn position(index: usize) -> [f64; 2] {
    [0.754_877_666_2, 0.569_840_291].map(|step| (step * index as f64).fract())
}

fn readings(design: &Design, indices: std::ops::Range<usize>) -> Readings {
    let mut readings = Readings::new(&design.space);
    for index in indices {
        let [u, v] = position(index);
        readings.push(
            index as i64,
            &[u, v],
            &[(8.0 * u).sin() * (6.0 * v).cos() + 0.07 * (977.0 * u).sin()],
            &[0.0025],
            1.0,
        );
    }
    readings
}

fn fixed_model(kernel: &str, count: usize) -> Model {
    let design = design(json!({kernel: {"variance": 1, "lengthscale": 0.3}}));
    Model::new(design.clone(), None, readings(&design, 0..count)).unwrap()
}

fn map() -> Query {
    Query::at(Array2::from_shape_fn((GRID, 2), |(row, input)| [row / 100, row % 100][input] as f64 / 99.0))
}

fn machine(criterion: &mut Criterion) {
    let (mut group, size) = (criterion.benchmark_group("machine"), 1024);
    let a = faer::Mat::<f64>::from_fn(size, size, |row, column| position(row + column)[0]);
    let mut product = a.clone();
    group.throughput(Throughput::Elements(2 * size.pow(3) as u64)).bench_function("matrix multiply", |bencher| {
        bencher.iter(|| {
            faer::linalg::matmul::matmul(&mut product, faer::Accum::Replace, &a, &a, 1.0, faer::Par::rayon(0))
        });
    });
    let words = vec![1_u64; 1 << 24];
    group.throughput(Throughput::Bytes(8 << 24)).bench_function("reading memory on one core", |bencher| {
        bencher.iter(|| black_box(&words).iter().sum::<u64>());
    });
}

fn kernels(criterion: &mut Criterion) {
    let (mut group, means) = (criterion.benchmark_group("kernel"), Query { include: vec![Quantity::Mean], ..map() });
    group.throughput(Throughput::Elements(1000 * GRID as u64));
    for kernel in ["matern", "squared_exponential"] {
        let model = fixed_model(kernel, 1000);
        group.bench_function(kernel, |bencher| bencher.iter(|| model.posterior(&means, None).unwrap()));
    }
    group.bench_function("exp alone, from the standard library", |bencher| {
        bencher.iter(|| (0..1000 * GRID).into_par_iter().map(|index| (-1e-6 * index as f64).exp()).sum::<f64>());
    });
}

fn exact_engine(criterion: &mut Criterion) {
    for count in [1000, 3000] {
        let (mut group, model, n) =
            (criterion.benchmark_group(count.to_string()), fixed_model("matern", count), count as u64);
        group.throughput(Throughput::Elements(n.pow(3) / 3)).bench_function("build", |bencher| {
            bencher.iter(|| fixed_model("matern", count));
        });
        group.throughput(Throughput::Elements(n * n * GRID as u64)).bench_function("map", |bencher| {
            bencher.iter(|| model.posterior(&map(), None).unwrap());
        });
        let (next, mut told, mut tracker) =
            (readings(model.design(), count..count + 1), model.clone(), Tracker::default());
        // Two passes over the factor's 4n² bytes.
        group.throughput(Throughput::Bytes(8 * n * n)).bench_function("tell", |bencher| {
            bencher.iter(|| model.clone().extend(&next).unwrap());
        });
        told.extend(&next).unwrap();
        model.posterior(&map(), Some(&mut tracker)).unwrap();
        group.throughput(Throughput::Elements(n * GRID as u64)).bench_function("map after a tell", |bencher| {
            bencher.iter_batched_ref(
                || tracker.clone(),
                |own| told.posterior(&map(), Some(own)).unwrap(),
                BatchSize::LargeInput,
            );
        });
        let mut pilot = Pilot::default();
        pilot.prepare(&model).unwrap();
        group.throughput(Throughput::Elements(1)).bench_function("ask after a tell", |bencher| {
            bencher.iter_batched_ref(
                || pilot.clone(),
                |own| own.ask(&told, &Ask::default()).unwrap(),
                BatchSize::LargeInput,
            );
        });
    }
}

fn fit(criterion: &mut Criterion) {
    let design = design(json!({"matern": {"nu": 1.5}}));
    let readings = readings(&design, 0..1000);
    criterion.bench_function("1000/fit", |bencher| {
        bencher.iter(|| gp::fit(&design, &readings, None, &FitOptions::default(), &()).unwrap());
    });
}

criterion_group! {
    name = hot_paths;
    config = Criterion::default().sample_size(10).warm_up_time(std::time::Duration::from_secs(1)).measurement_time(std::time::Duration::from_secs(2));
    targets = machine, kernels, exact_engine, fit
}
criterion_main!(hot_paths);
