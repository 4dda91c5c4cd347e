//! Fly scans: what a line of readings costs, and which lines the instrument can sweep.

use super::acquisition::Sign;
use crate::spec::{self, At};
use crate::{Result, Space};

/// Each position of a line is tested, and its readings should fit in one tell.
const MOST_POINTS: usize = 10_000;
/// Steps along the input are counted in whole numbers.
const MOST_STEPS: f64 = 1e12;

#[derive(Debug, Clone, Copy)]
pub struct Lines {
    /// The index of the input that is swept.
    pub along: usize,
    pub step: f64,
    start_seconds: f64,
    point_seconds: f64,
    /// The fewest and the most readings on a line.
    pub points: [usize; 2],
    /// None if either way will do.
    pub direction: Option<Sign>,
}

impl Lines {
    pub(super) fn new(node: &At<spec::Lines>, space: &Space) -> Result<Self> {
        let along = space.range_index(&node.along, node.along().pointer())?;
        let input = &space.inputs[along];
        let Some(step) = input.step.filter(|step| !input.context && input.range() / step <= MOST_STEPS) else {
            let rule = "that input must be one that is moved, with a `step` of at least 1e-12 of its range: the distance \
                        between two readings. Give it one";
            return Err(node.along().refuse(rule));
        };
        let count =
            |given: At<Option<spec::Whole>>, allowed| given.given().map(|count| count.count(allowed)).transpose();
        let most = count(node.max_points(), 1..=MOST_POINTS)?.unwrap_or(MOST_POINTS);
        let across_the_range = (input.range() / step + 1e-6) as usize + 1;
        let fewest = count(node.min_points(), 1..=most.min(across_the_range))?.unwrap_or(most.min(2));
        let stated = node.direction.as_ref().map(|way| if *way == spec::Direction::Increasing { 1.0 } else { -1.0 });
        if stated.is_some_and(|way| way * input.backlash < 0.0) {
            return Err(node
                .direction()
                .refuse("the input's `backlash` is taken up the other way. Change its sign, or leave this out"));
        }
        Ok(Self {
            along,
            step,
            start_seconds: node.start_seconds.0,
            point_seconds: node.point_seconds.0,
            points: [fewest, most],
            direction: stated.or((input.backlash != 0.0).then(|| input.backlash.signum())),
        })
    }

    /// Without the travel to its start.
    pub fn seconds(&self, points: usize) -> f64 {
        self.start_seconds + self.point_seconds * points as f64
    }
}
