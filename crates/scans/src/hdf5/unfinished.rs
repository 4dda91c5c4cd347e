//! Zeros that stand for points yet to be measured.
//!
//! Where a writer makes room for a whole scan and sets no fill value, the rest of that room reads as zeros. No mark
//! tells them from counts of zero, so they become gaps only at the end of a field, and only on further evidence.

use std::collections::HashMap;

use super::tree::elements;
use crate::arrays::{Field, Role, Values, leads_to_zero};

/// The count of values at the end that are gaps, or zeros if the field is filled with those.
pub fn blank_end(numbers: &[f64], is_zero_filled: bool) -> usize {
    numbers.iter().rev().take_while(|&&number| number.is_nan() || (is_zero_filled && number == 0.0)).count()
}

/// Makes gaps of up to `most` zeros that only gaps follow, in whole points of `width` values. Says whether it made any.
pub fn blank_last_zeros(numbers: &mut [f64], most: usize, width: usize) -> bool {
    let doubtful = blank_end(numbers, true).min(blank_end(numbers, false).saturating_add(most));
    blank_last(numbers, doubtful - doubtful % width.max(1))
}

fn blank_last(numbers: &mut [f64], count: usize) -> bool {
    let start = numbers.len() - count;
    let has_zeros = numbers[start..].iter().any(|number| !number.is_nan());
    numbers[start..].fill(f64::NAN);
    has_zeros
}

/// Makes gaps of the last points if they are blank in every field, positions and all. `blank_ends` has each field's
/// [`blank_end`] as it was stored. Says whether it made any.
pub fn blank_last_points(fields: &mut [Field], blank_ends: &[usize]) -> bool {
    let is_errors = |index: usize| fields.iter().any(|field| field.errors == Some(index));
    let along: Vec<(usize, &[f64])> = (fields.iter().enumerate())
        .filter_map(|(index, field)| match &field.values {
            Values::Numbers(numbers) if field.dimensions.first() == Some(&0) => Some((index, &numbers[..])),
            _ => None,
        })
        .collect();
    let Some(points) = along.iter().map(|(_, numbers)| numbers.len()).min().filter(|&points| points > 1) else {
        return false;
    };
    let blank = along.iter().map(|(index, numbers)| blank_ends[*index] / (numbers.len() / points)).min().unwrap_or(0);

    // Detectors may well count nothing at the edge of a map, so a position must be among the fields.
    let has = |role: Role| along.iter().any(|(index, _)| fields[*index].role == role);
    let is_position = |index: usize| match has(Role::Axis) {
        true => fields[index].role == Role::Axis,
        false => fields[index].role == Role::Other && !is_errors(index),
    };
    let is_mesh = along.iter().all(|(index, _)| fields[*index].dimensions.len() > 1);
    let positions = || along.iter().filter(|(index, _)| is_position(*index));
    let has_position = along.len() > 1 && positions().next().is_some() && (has(Role::Axis) || !is_mesh);
    let ends_at_zero = positions().any(|(_, path)| matches!(**path, [.., a, b, _] if leads_to_zero(a, b)));
    if !has_position || (blank == 1 && ends_at_zero) {
        return false;
    }
    let mut has_zeros = false;
    for field in fields.iter_mut().filter(|field| field.dimensions.first() == Some(&0)) {
        if let Values::Numbers(numbers) = &mut field.values {
            let width = numbers.len() / points;
            has_zeros |= blank_last(numbers, blank * width);
        }
    }
    has_zeros
}

/// Makes gaps of last zeros that stand where like fields have got no further, and one of those ends in gaps: writers
/// fill floats with NaN and whole numbers with 0. Gives the names of the fields that had such zeros.
pub fn blank_beside_gaps(fields: &mut [Field], blank_ends: &[usize]) -> Vec<String> {
    // For each set of dimensions: the shortest blank end, and the longest end of gaps.
    let mut ends = HashMap::<Vec<usize>, (usize, usize)>::new();
    for (field, &blank) in fields.iter().zip(blank_ends).filter(|(field, _)| field.role != Role::Axis) {
        if let Values::Numbers(numbers) = &field.values {
            let gaps = Some(blank_end(numbers, false)).filter(|&gaps| gaps < numbers.len()).unwrap_or(0);
            let end = ends.entry(field.dimensions.clone()).or_insert((blank, gaps));
            *end = (end.0.min(blank), end.1.max(gaps));
        }
    }
    let blanked = fields.iter_mut().filter(|field| field.role != Role::Axis).filter_map(|field| {
        let (Values::Numbers(numbers), &(blank, gaps)) = (&mut field.values, ends.get(&field.dimensions)?) else {
            return None;
        };
        blank_last(numbers, blank.min(gaps)).then(|| field.name.clone())
    });
    blanked.collect()
}

/// An array cut, or filled out with gaps, to another shape of the same rank.
pub fn resized(numbers: &[f64], from: &[usize], to: &[usize]) -> Vec<f64> {
    let source = |element: usize| {
        let (mut rest, mut at, mut stride) = (element, 0, 1);
        for (&stored, &wanted) in from.iter().zip(to).rev() {
            at += Some(rest % wanted).filter(|&index| index < stored)? * stride;
            (rest, stride) = (rest / wanted, stride * stored);
        }
        Some(numbers[at])
    };
    (0..elements(to)).map(|element| source(element).unwrap_or(f64::NAN)).collect()
}
