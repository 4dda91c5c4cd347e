//! With several outputs, each position predicted from all the others. Left out alone, a value would be predicted
//! by its own position's other outputs, which says nothing of the map.

use std::ops::Range;

use ndarray::{Array2, s};

use super::Exact;
use crate::engine::{Cache, LeaveOneOut};
use crate::math::linalg::{PANEL, add_product};

/// Each reading's block of C⁻¹, as far as the first `rows` of L⁻¹ make it.
#[derive(Clone)]
struct Blocks {
    lineage: u64,
    rows: usize,
    blocks: Vec<Array2<f64>>,
}

impl Exact {
    /// The rows of each reading.
    fn spans(&self) -> Vec<Range<usize>> {
        let start = |reading: usize| self.rows.partition_point(|row| row.reading < reading);
        (0..self.readings).map(|reading| start(reading)..start(reading + 1)).collect()
    }

    fn precision_blocks(&self, spans: &[Range<usize>], cache: &mut Cache) -> Vec<Array2<f64>> {
        let size = self.rows.len();
        let known = cache.take::<Blocks>().filter(|known| known.lineage == self.lineage && known.rows <= size);
        let (done, mut blocks) = known.map_or((0, Vec::new()), |known| (known.rows, known.blocks));
        blocks.extend(spans.iter().skip(blocks.len()).map(|span| Array2::zeros((span.len(), span.len()))));
        for first in (done..size).step_by(PANEL) {
            let inverse = self.factor.inverse_rows(first..size.min(first + PANEL));
            for (span, block) in spans.iter().zip(&mut blocks).filter(|own| own.0.start < inverse.ncols()) {
                let part = inverse.slice(s![.., span.start..span.end.min(inverse.ncols())]);
                add_product(block.slice_mut(s![..part.ncols(), ..part.ncols()]), 1.0, part.t(), part);
            }
        }
        let bytes = blocks.iter().map(|block| 8 * block.len()).sum();
        cache.put(Blocks { lineage: self.lineage, rows: size, blocks: blocks.clone() }, bytes);
        blocks
    }

    pub(super) fn positions_left_out(&self, cache: &mut Cache) -> LeaveOneOut {
        let (spans, share) = (self.spans(), self.mean_share());
        let blank = Array2::from_elem((self.readings, self.process.prior.frame.outputs.len()), f64::NAN);
        let mut found = LeaveOneOut { residual: blank.clone(), variance: blank.clone(), noise: blank };
        for (span, mut block) in spans.iter().zip(self.precision_blocks(&spans, cache)) {
            let (sizes, own) = (block.diag().to_owned(), share.slice(s![.., span.clone()]));
            add_product(block.view_mut(), -1.0, own.t(), own);
            let kept: Vec<usize> = (0..span.len()).filter(|&row| block[[row, row]] > 1e-9 * sizes[row]).collect();
            for (place, left_out) in LeaveOneOut::of_block(block.view(), self.weights.slice(s![0, span.clone()]), &kept)
            {
                let row = self.rows[span.start + place];
                let cell = (row.reading, row.output);
                [found.residual[cell], found.variance[cell]] = left_out;
                found.noise[cell] = row.noise;
            }
        }
        found
    }
}
