//! A line near the top of a table, split on trial with one separator.

use super::split::{Cells, Separator, comment, label_splits};
use crate::scans::number::{is_missing, is_number};
use crate::scans::text::Line;

pub(super) struct Record<'a> {
    pub line: usize,
    /// Without the comment mark, if it has one.
    pub text: &'a str,
    pub commented: bool,
    pub cells: Cells<'a>,
    pub numbers: Vec<bool>,
}

impl<'a> Record<'a> {
    pub fn new(line: Line<'a>, separator: Separator) -> Self {
        let remark = comment(line.text);
        let text = remark.unwrap_or(line.text);
        let cells = separator.split(text);
        let numbers = cells.iter().map(|cell| is_number(cell)).collect();
        Self { line: line.number, text, commented: remark.is_some(), cells, numbers }
    }

    pub fn could_be_row(&self) -> bool {
        !self.commented && self.numbers.contains(&true)
    }

    /// Whether numbers, and nothing but numbers and gaps, stand where numbers belong.
    pub fn is_clean_row(&self, numeric: &[bool]) -> bool {
        let mut places = numeric.iter().enumerate().filter(|(_, numeric)| **numeric).map(|(column, _)| column);
        self.could_be_row()
            && self.cells.len() == numeric.len()
            && places.clone().any(|column| self.numbers[column])
            && places.all(|column| self.numbers[column] || is_missing(&self.cells[column]))
    }

    /// Its cells as one label for each column, if they can be.
    pub fn as_labels(&self, separator: Separator, numeric: &[bool]) -> Option<Vec<String>> {
        let width = numeric.len();
        let mut cells = match separator {
            Separator::Spaces => label_splits(self.text).into_iter().rev().find(|labels| labels.len() == width)?,
            Separator::Character(_) => self.cells.clone(),
        };
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        // Rows often end in a separator where the header does not. But were it short of a name for a column of
        // numbers, nothing would say which.
        let fits = cells.len() <= width && !numeric.iter().skip(self.cells.len()).any(|&numeric| numeric);
        let padding = std::iter::repeat(String::new());
        fits.then(|| cells.into_iter().map(String::from).chain(padding).take(width).collect())
    }
}
