//! A map as a long table: a row for each point and output, streamed some rows at a time.

use std::sync::Arc;

use axum::body::Body;
use futures_util::{StreamExt, stream};
use gp::Space;

use crate::api::table::{inert, lines};
use crate::error::Result;
use crate::experiments::grid::{Coordinates, GridAxis};
use crate::experiments::maps::{Layer, Map};

const ROWS_AT_A_TIME: usize = 10_000;

struct Table {
    /// Each with the count of rows for which one of its values lasts.
    coordinates: Vec<(GridAxis, usize)>,
    layers: Vec<Layer>,
    outputs: usize,
}

pub fn body(map: Map, space: &Space) -> Result<Body> {
    let outputs = map.outputs.as_ref().map_or(1, GridAxis::count);
    let rows = map.grid.shape.iter().product::<usize>() * outputs;
    let mut lasting = rows;
    let axes = map.grid.axes.into_iter().chain(map.grid.fixed).chain(map.outputs);
    let with_lasting = |axis: GridAxis| {
        lasting /= axis.count();
        (axis, lasting)
    };
    let mut coordinates: Vec<_> = axes.map(with_lasting).collect();
    let place = |axis: &GridAxis| space.inputs.iter().position(|input| input.name == axis.name);
    coordinates.sort_by_key(|(axis, _)| place(axis).unwrap_or(usize::MAX));

    let table = Arc::new(Table { coordinates, layers: map.layers, outputs });
    let heading = lines([table.heading()])?;
    let later = stream::iter((0..rows).step_by(ROWS_AT_A_TIME)).then(move |first| {
        let (table, range) = (table.clone(), first..rows.min(first + ROWS_AT_A_TIME));
        async { tokio::task::spawn_blocking(move || lines(range.map(|row| table.cells(row)))).await? }
    });
    Ok(Body::from_stream(stream::iter([Ok(heading)]).chain(later).fuse()))
}

impl Table {
    fn heading(&self) -> Vec<String> {
        let mut names: Vec<String> = self.coordinates.iter().map(|(axis, _)| axis.name.clone()).collect();
        for layer in &self.layers {
            // Our columns give way to the user's.
            let mut name = layer.name.clone();
            while names.contains(&name) {
                name.push('_');
            }
            names.push(name);
        }
        names.iter().map(|name| inert(name)).collect()
    }

    fn cells(&self, row: usize) -> Vec<String> {
        let coordinates = self.coordinates.iter().map(|(axis, lasting)| {
            let at = row / lasting % axis.count();
            match &axis.values {
                Coordinates::Numbers(numbers) => format!("{:?}", numbers[at]),
                Coordinates::Names(names) => inert(&names[at]),
            }
        });
        let at = [row / self.outputs, row % self.outputs];
        coordinates.chain(self.layers.iter().map(|layer| format!("{:?}", layer.values[at]))).collect()
    }
}
