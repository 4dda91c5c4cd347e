//! A line near the top of a table or between its rows, split on trial with one separator.

use super::split::{Cells, Dialect};
use crate::number::{is_missing, is_number};
use crate::text::Line;

pub(super) struct Record<'a> {
    pub line: usize,
    /// Without the comment mark, if it has one.
    pub text: &'a str,
    pub commented: bool,
    pub cells: Cells<'a>,
    pub numbers: Vec<bool>,
}

impl<'a> Record<'a> {
    pub fn new(line: Line<'a>, dialect: Dialect) -> Self {
        let remark = dialect.comment(line.text);
        let text = remark.unwrap_or(line.text);
        let cells = dialect.separator.split(text);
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

    pub fn is_mostly_numbers(&self) -> bool {
        let filled = self.cells.iter().filter(|cell| !is_missing(cell)).count();
        !self.commented && 2 * self.numbers.iter().filter(|&&number| number).count() > filled
    }

    /// False for a rule, or bare separators.
    pub fn is_worded(&self) -> bool {
        self.text.contains(|c: char| c.is_alphanumeric() || "%°".contains(c))
    }

    /// Whether it starts with a word, and is no damaged row of a table so wide.
    pub fn is_remark(&self, width: usize) -> bool {
        let lead = self.cells.iter().find(|cell| !cell.is_empty());
        let is_like_row = self.cells.len() == width && self.could_be_row();
        lead.is_some_and(|lead| !is_number(lead) && !is_missing(lead)) && self.is_worded() && !is_like_row
    }

    /// What would be the same in the heading of another region: the key of `Region: C 1s` or of `Region B`, or a
    /// longer line without its digits.
    pub fn caption(&self) -> Option<String> {
        const MOST_WORDS: usize = 3;
        let text = self.text.trim();
        let words = || text.split([' ', '\t', ',', ';']).filter(|word| !word.is_empty());
        let key = match text.split_once([':', '=']) {
            Some((key, _)) => key,
            None if words().nth(MOST_WORDS).is_none() && !text.starts_with('[') => words().next()?,
            None => text,
        };
        let key: String = key.chars().filter(|c| c.is_alphabetic() || "[]".contains(*c)).take(80).collect();
        (key.len() > 1 && !self.numbers[0] && !is_missing(&key)).then(|| key.to_lowercase())
    }
}
