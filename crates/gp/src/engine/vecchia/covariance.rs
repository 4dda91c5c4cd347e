//! Covariances between the errors of the predictions at different positions.

use std::collections::HashMap;

use ndarray::{Array2, ArrayView2, Axis, concatenate};
use rayon::prelude::*;

use super::index::Neighbourhood;
use super::kriging::{self, BASIS, Kriging, NOISE};
use super::predict::SHARED;
use super::{Vecchia, backend};
use crate::Result;
use crate::math::knots::squared_distance;
use crate::math::linalg::{select_rows, slice};
use crate::math::simd::{LANES, Lane, add_scaled};
use crate::prior::Process;

/// Of more pairs than this, those whose nearest readings lie apart count as uncorrelated.
const MOST_PAIRS: usize = 1 << 14;
/// Several outputs are conditioned on all their neighbourhoods together, up to this many readings.
const MOST_JOINT: usize = 1024;

impl Vecchia {
    /// A prediction's error is a combination u of its neighbours and its position, so two have the covariance uᵀCu′.
    pub(super) fn error_covariance(&self, a: ArrayView2<f64>, b: ArrayView2<f64>) -> Result<Array2<f64>> {
        let (Process { prior, theta }, first) = (&self.process, BASIS + kriging::terms(&self.process));
        let width = prior.kernel.width();
        prior.limits.check_memory(8 * LANES * (4 * a.nrows() + (6 + width) * b.nrows()), "This covariance")?;
        let errors =
            |points| self.each_kriged(points, |_, around, kriging: &Kriging| (around, kriging.error_weights()));
        let ((left, right), (a_sites, b_sites)) =
            ((errors(a.reborrow())?, errors(b.reborrow())?), (self.bins.sites_at(a), self.bins.sites_at(b)));

        // Every site that the right-hand errors combine, once.
        let (mut sites, mut place_of): (Vec<&[f64]>, _) = (Vec::new(), HashMap::new());
        let mut places: Vec<Vec<usize>> = Vec::new();
        for ((around, _), own) in right.iter().zip(b_sites.outer_iter()) {
            let mut add = |site| {
                sites.push(site);
                sites.len() - 1
            };
            let mut found: Vec<usize> = around
                .rows
                .iter()
                .map(|&row| *place_of.entry(row).or_insert_with(|| add(self.bins.sites.row(row))))
                .collect();
            found.push(add(slice(own)));
            places.push(found);
        }
        let tile = |sites: &[&[f64]]| -> Vec<Lane> {
            (first..first + width)
                .map(|feature| std::array::from_fn(|l| sites[l.min(sites.len() - 1)][feature]))
                .collect()
        };
        let tiles: Vec<Vec<Lane>> = sites.chunks(LANES).map(tile).collect();

        let (a_features, b_features, is_small) =
            (self.features(a), self.features(b), a.nrows() * b.nrows() <= MOST_PAIRS);
        let mut covariance = Array2::zeros((a.nrows(), b.nrows()));
        covariance.axis_iter_mut(Axis(0)).into_par_iter().enumerate().for_each(|(point, mut row)| {
            let (Neighbourhood { rows, reach }, weights) = &left[point];
            // Cu on one tile, when it is first needed.
            let of_tile = |tile: usize| {
                let mut sum = [0.0; LANES];
                for (site, &weight) in
                    rows.iter().map(|&row| self.bins.sites.row(row)).chain([slice(a_sites.row(point))]).zip(weights)
                {
                    add_scaled(&mut sum, weight, &prior.kernel.row(theta, &site[first..], &tiles[tile]));
                }
                for (row, weight) in rows.iter().zip(weights) {
                    let shared = place_of.get(row).filter(|&place| place / LANES == tile);
                    shared
                        .into_iter()
                        .for_each(|place| sum[place % LANES] += weight * self.bins.sites.row(*row)[NOISE]);
                }
                Box::new(sum)
            };
            let mut known: Vec<Option<Box<Lane>>> = vec![None; tiles.len()];
            for (other, (around, weights)) in right.iter().enumerate() {
                if is_small
                    || squared_distance(&a_features[point], &b_features[other]).sqrt() <= reach.near + around.reach.near
                {
                    let term = |(&place, weight): (&usize, &f64)| {
                        weight * known[place / LANES].get_or_insert_with(|| of_tile(place / LANES))[place % LANES]
                    };
                    row[other] = places[other].iter().zip(weights).map(term).sum();
                }
            }
        });
        Ok(covariance)
    }

    /// Where the neighbourhoods are too many to join, positions that do not share one count as uncorrelated.
    pub(super) fn shared_covariance(
        &self,
        a: ArrayView2<f64>,
        b: ArrayView2<f64>,
        outputs: &[usize],
    ) -> Result<Array2<f64>> {
        let groups = self.neighbourhoods(&self.features(concatenate![Axis(0), a, b].view()), SHARED);
        let mut rows: Vec<usize> = groups.iter().flat_map(|group| group.1.rows.clone()).collect();
        rows.sort_unstable();
        rows.dedup();
        if rows.len() <= MOST_JOINT {
            return backend::dense(&self.process, &self.bins.observed(&rows))?.covariance(a, b, outputs);
        }
        let p = outputs.len();
        let mut covariance = Array2::zeros((a.nrows() * p, b.nrows() * p));
        for (places, around) in groups {
            let (left, right) = places.split_at(places.partition_point(|&place| place < a.nrows()));
            let right: Vec<usize> = right.iter().map(|place| place - a.nrows()).collect();
            if !left.is_empty() && !right.is_empty() {
                let engine = backend::dense(&self.process, &self.bins.observed(&around.rows))?;
                for ((i, j), own) in engine
                    .covariance(select_rows(a, left).view(), select_rows(b, &right).view(), outputs)?
                    .indexed_iter()
                {
                    covariance[[left[i / p] * p + i % p, right[j / p] * p + j % p]] = *own;
                }
            }
        }
        Ok(covariance)
    }
}
