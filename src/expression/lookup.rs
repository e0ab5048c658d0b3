//! A function of one argument that is given by the rows of a table.

use super::interval::Interval;

#[derive(Clone, Debug)]
pub struct Lookup {
    /// Ascending, and not empty.
    arguments: Vec<f64>,
    /// The value before the first row, and then that of each row.
    values: Vec<f64>,
    /// Whether a row's value holds until the next. Otherwise the function is linear between them.
    has_steps: bool,
}

impl Lookup {
    /// Constant beyond the rows, whose arguments must ascend.
    pub fn new(rows: &[[f64; 2]], has_steps: bool) -> Self {
        let values = rows[..1].iter().chain(rows).map(|row| row[1]).collect();
        Self { arguments: rows.iter().map(|row| row[0]).collect(), values, has_steps }
    }

    /// From the first row to the last.
    pub(super) fn span(&self) -> Interval {
        Interval { low: self.arguments[0], high: self.arguments[self.arguments.len() - 1] }
    }

    /// The number of rows at or before `x`.
    fn passed(&self, x: f64) -> usize {
        self.arguments.partition_point(|&argument| argument <= x)
    }

    fn slope_after(&self, passed: usize) -> f64 {
        if self.has_steps || passed == 0 || passed == self.arguments.len() {
            return 0.0;
        }
        (self.values[passed + 1] - self.values[passed]) / (self.arguments[passed] - self.arguments[passed - 1])
    }

    pub(super) fn at(&self, x: f64) -> f64 {
        let passed = self.passed(x);
        match self.slope_after(passed) {
            _ if x.is_nan() => x,
            0.0 => self.values[passed],
            slope => self.values[passed] + slope * (x - self.arguments[passed - 1]),
        }
    }

    /// `None` if it is zero.
    pub(super) fn slope(&self) -> Option<Self> {
        (!self.has_steps).then(|| self.steps(|passed| self.slope_after(passed)))
    }

    /// A function that changes wherever this one jumps or kinks.
    pub(super) fn branch(&self) -> Self {
        self.steps(|passed| passed as f64)
    }

    fn steps(&self, value: impl Fn(usize) -> f64) -> Self {
        Self { arguments: self.arguments.clone(), values: (0..self.values.len()).map(value).collect(), has_steps: true }
    }

    /// The range on an interval, and whether that holds a row.
    pub(super) fn bound(&self, x: Interval) -> (Interval, bool) {
        let rows = self.arguments.partition_point(|&argument| argument < x.low)..self.passed(x.high);
        let within = self.values[1..].get(rows.clone()).unwrap_or_default().iter().copied();
        (Interval::around(within.chain([self.at(x.low), self.at(x.high)])), !rows.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROWS: [[f64; 2]; 3] = [[0.0, 1.0], [2.0, 5.0], [3.0, 2.0]];

    #[test]
    fn a_table_is_linear_or_held_between_its_rows_and_constant_beyond() {
        let (at, linear) = ([f64::NEG_INFINITY, 0.0, 0.5, 2.0, 2.5, 3.0, f64::INFINITY], Lookup::new(&ROWS, false));
        assert_eq!(at.map(|x| linear.at(x)), [1.0, 1.0, 2.0, 5.0, 3.5, 2.0, 2.0]);
        assert_eq!(at.map(|x| Lookup::new(&ROWS, true).at(x)), [1.0, 1.0, 1.0, 5.0, 5.0, 2.0, 2.0]);
        assert_eq!(at.map(|x| linear.slope().unwrap().at(x)), [0.0, 2.0, 2.0, -3.0, -3.0, 0.0, 0.0]);
        assert!(linear.at(f64::NAN).is_nan());
    }

    #[test]
    fn a_bound_holds_the_rows_within() {
        let bound = |low, high| Lookup::new(&ROWS, false).bound(Interval { low, high });
        assert_eq!(bound(0.5, 2.5), (Interval { low: 2.0, high: 5.0 }, true));
        assert_eq!(bound(0.5, 1.0), (Interval { low: 2.0, high: 3.0 }, false));
    }
}
