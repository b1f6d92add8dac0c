//! The ways in which a kernel declines its input.

use std::fmt;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Error {
    Length(&'static str),
    NotFinite(&'static str),
    Invalid(&'static str),
}

pub type Result<T> = std::result::Result<T, Error>;

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Error::Length(what) => write!(f, "{what} differ in length"),
            Error::NotFinite(what) => write!(f, "{what} hold a missing, infinite or overflowing value"),
            Error::Invalid(why) => write!(f, "{why}"),
        }
    }
}

pub fn require(holds: bool, error: Error) -> Result<()> {
    if holds { Ok(()) } else { Err(error) }
}

/// Checks that each array has one value a row, or one value that stands for every row.
pub fn require_rows(arrays: &[&[f64]], rows: usize, what: &'static str) -> Result<()> {
    require(arrays.iter().all(|a| a.len() == rows || a.len() == 1), Error::Length(what))
}

pub fn require_finite(values: &[f64], what: &'static str) -> Result<()> {
    require(values.iter().all(|v| v.is_finite()), Error::NotFinite(what))
}
