//! Finds the runs of like records in a Gmsh file without reading them, so that each actor can go straight to its own.

use std::ops::Range;

use super::cursor::{Cursor, Format};
use super::fault::{Fault, Result};
use super::record::{Kind, Records};

/// So many records are read one by one before the next guess.
const BATCH: u64 = 32;

struct Run {
    kind: Kind,
    format: Format,
    section: String,
    /// The byte and the unit at which it begins.
    byte: usize,
    first: usize,
    count: u64,
    /// That of each record. Without one, the run cannot be split among actors.
    length: Option<usize>,
}

/// Where the head of a block fixes the length of its records, stepping over them is arithmetic. Where each record gives
/// its own, as elements of version 2 do, writers still sort them by type. So bisection guesses where the length
/// changes, and those who read the records check it. If it was wrong, the runs are found again without guessing.
pub struct Runs {
    list: Vec<Run>,
    guess: bool,
    scratch: Records,
}

impl Runs {
    pub fn new(guess: bool) -> Self {
        Self { list: Vec::new(), guess, scratch: Records::default() }
    }

    /// Steps over `count` records of one length.
    pub fn even(&mut self, cursor: &mut Cursor, kind: Kind, count: u64) -> Result<()> {
        if count > 0 {
            let first = self.begin(cursor, kind, count);
            let length = self.measure(cursor, kind)?;
            self.end(count, Some(length));
            cursor.seek(first, count, length);
        }
        Ok(())
    }

    /// Steps over `count` records whose lengths may differ.
    pub fn uneven(&mut self, cursor: &mut Cursor, kind: Kind, mut count: u64) -> Result<()> {
        while count > 0 {
            count -= self.some(cursor, kind, count)?;
        }
        Ok(())
    }

    /// Steps over from 1 to `most` records whose lengths may differ, and gives their number.
    pub fn some(&mut self, cursor: &mut Cursor, kind: Kind, most: u64) -> Result<u64> {
        let first = self.begin(cursor, kind, 1);
        let length = self.measure(cursor, kind)?;
        let mut is_like = |record: u64| {
            self.guess && record < most && {
                cursor.seek(first, record, length);
                cursor.may_begin_record() && self.measure(cursor, kind).is_ok_and(|found| found == length)
            }
        };
        let (mut last, mut step) = (0, BATCH);
        while is_like(last + step) {
            (last, step) = (last + step, 2 * step);
        }
        while last > 0 && step > 1 {
            step /= 2;
            last += if is_like(last + step) { step } else { 0 };
        }
        cursor.seek(first, last + 1, length);
        if last > 0 {
            self.end(last + 1, Some(length));
            return Ok(last + 1);
        }
        let (mut count, mut total) = (1, length);
        while count < most.min(BATCH)
            && let Ok(length) = self.measure(cursor, kind)
        {
            (count, total) = (count + 1, total + length);
        }
        cursor.seek(first, 1, total);
        self.end(count, None);
        Ok(count)
    }

    /// A run is listed before it is looked at, so that one whose first record is faulty has a reader to say so.
    fn begin(&mut self, cursor: &mut Cursor, kind: Kind, count: u64) -> usize {
        let (format, section, first) = (cursor.format, cursor.section.clone(), cursor.unit());
        self.list.push(Run { kind, format, section, byte: cursor.position(), first, count, length: None });
        first
    }

    fn end(&mut self, count: u64, length: Option<usize>) {
        let run = self.list.last_mut().expect("a run has begun");
        (run.count, run.length) = (count, length);
    }

    fn measure(&mut self, cursor: &mut Cursor, kind: Kind) -> Result<usize> {
        self.scratch.clear();
        self.scratch.read(cursor, kind, 0)
    }

    /// The format of the record that holds a byte.
    pub fn format_at(&self, byte: usize) -> Format {
        self.list[self.list.partition_point(|run| run.byte <= byte).saturating_sub(1)].format
    }

    /// Reads the records that begin in a slice of the file, up to the first fault. `slice` gives it in bytes or in
    /// words.
    pub fn read(&self, cursor: &mut Cursor, slice: impl Fn(bool) -> Range<usize>, into: &mut Records) -> Result<()> {
        self.list.iter().try_for_each(|run| run.read(cursor, slice(run.format.binary.is_some()), into))
    }
}

impl Run {
    fn read(&self, cursor: &mut Cursor, slice: Range<usize>, into: &mut Records) -> Result<()> {
        let records_before = |unit: usize| match self.length {
            Some(length) => (unit.saturating_sub(self.first).div_ceil(length) as u64).min(self.count),
            None if unit > self.first => self.count,
            None => 0,
        };
        let own = records_before(slice.start)..records_before(slice.end);
        if own.is_empty() {
            return Ok(());
        }
        (cursor.format, cursor.section) = (self.format, self.section.clone());
        let mut listed_tags = Vec::new();
        if let Kind::Coordinates { tags, .. } = self.kind {
            cursor.seek(tags, own.start, self.format.size_units());
            listed_tags = own.clone().map(|_| cursor.size()).collect::<Result<_>>()?;
        }
        cursor.seek(self.first, own.start, self.length.unwrap_or(0));
        for record in 0..(own.end - own.start) as usize {
            let length = into.read(cursor, self.kind, listed_tags.get(record).copied().unwrap_or(0))?;
            if self.length.is_some_and(|guessed| guessed != length) {
                return Err(Fault::wrong_guess(cursor.item()));
            }
        }
        Ok(())
    }
}
