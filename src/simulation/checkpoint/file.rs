//! The bytes of a checkpoint, of which each actor writes and reads one slab.
//!
//! The file is [`MAGIC`], the format as a `u32`, the length of the header as a `u64`, the header as JSON, u cell by
//! cell as `f64`, and the CRC-32 of all that. Numbers are little-endian.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use macrohdg_runtime::{Actor, Packet};

use super::checksum;
use crate::files::{self, Draft};
use crate::rendezvous::{Slabs, barrier};
use crate::{Error, Result};

const MAGIC: &[u8; 20] = b"macrohdg checkpoint\n";
const FORMAT: u32 = 1;
/// All that comes before the header.
const PREFIX_BYTES: usize = MAGIC.len() + size_of::<u32>() + size_of::<u64>();
const WORD: usize = size_of::<f64>();
/// The largest that is in use. Two nodes of a network file system that write to one page may undo each other's bytes.
const PAGE_BYTES: usize = 1 << 16;

pub const DAMAGED: &str = "it is damaged or cut short";

/// Which part of u an actor has.
pub struct Cells {
    /// The numbers of its cells.
    pub numbers: Vec<u32>,
    /// The cells of all actors.
    pub total: usize,
    /// For each value of a cell in the file, its place among the cell's in memory.
    pub order: Vec<usize>,
}

impl Cells {
    fn bytes_of_one(&self) -> usize {
        WORD * self.order.len()
    }

    /// For each actor that `holders` names for a cell's number, the places of those cells among this actor's.
    fn by_holder<I: IntoIterator<Item = usize>>(&self, holders: impl Fn(usize) -> I) -> BTreeMap<usize, Vec<usize>> {
        let mut places = BTreeMap::<_, Vec<_>>::new();
        for (place, &number) in self.numbers.iter().enumerate() {
            holders(number as usize).into_iter().for_each(|holder| places.entry(holder).or_default().push(place));
        }
        places
    }

    fn numbers_at(&self, places: &[usize]) -> Packet {
        Packet::of(&Vec::from_iter(places.iter().map(|&place| self.numbers[place])))
    }
}

/// Collective. Replaces the file in one step, once every rank's part is on the disk. `header` is the first actor's.
pub fn write(actor: &mut Actor, path: &Path, header: &[u8], cells: &Cells, u: &[f64]) -> Result<()> {
    let mut header_length = [header.len() as f64];
    actor.max(&mut header_length)?;
    let (start, size) = (PREFIX_BYTES + header_length[0] as usize, cells.bytes_of_one());
    let end = start + cells.total * size;
    let pages =
        Slabs { count: (end + size_of::<u32>()).div_ceil(PAGE_BYTES) - start / PAGE_BYTES, actors: actor.count() };
    let holder = |byte: usize| pages.holder(byte / PAGE_BYTES - start / PAGE_BYTES);
    let boundary = |actor| if actor == 0 { 0 } else { (start / PAGE_BYTES + pages.of(actor).start) * PAGE_BYTES };
    let own = boundary(actor.id())..boundary(actor.id() + 1).min(end + size_of::<u32>());

    // A cell that straddles two slabs goes to both.
    let places = cells.by_holder(|number| holder(start + number * size)..=holder(start + (number + 1) * size - 1));
    let received = actor.deliver(places.into_iter().map(|(holder, places)| {
        let values =
            places.iter().flat_map(|&place| cells.order.iter().map(move |&k| u[place * cells.order.len() + k]));
        let mut packet = cells.numbers_at(&places);
        packet.put(&Vec::from_iter(values.map(f64::to_le_bytes)));
        (holder, packet)
    }))?;
    let mut slab = vec![0; own.len()];
    let put = |slab: &mut [u8], at: usize, bytes: &[u8]| {
        let (first, last) = (at.max(own.start), own.end.min(at + bytes.len()));
        if first < last {
            slab[first - own.start..last - own.start].copy_from_slice(&bytes[first - at..last - at]);
        }
    };
    put(&mut slab, 0, &[&MAGIC[..], &FORMAT.to_le_bytes(), &(header.len() as u64).to_le_bytes(), header].concat());
    for (_, packet) in received {
        let mut packet = packet.read();
        for (&number, values) in packet.take::<u32>().iter().zip(packet.take().chunks(size)) {
            put(&mut slab, start + number as usize * size, values);
        }
    }
    let summed = &slab[..own.end.min(end).saturating_sub(own.start)];
    let sum = checksum::join(actor, crc32fast::hash(summed), end.saturating_sub(own.end) as u64)?;
    put(&mut slab, end, &sum.to_le_bytes());

    let draft = Draft::new(path, files::common_tag(actor)?);
    draft.write_together(actor, [(own.start as u64, &slab[..])])?;
    barrier(actor)?;
    if actor.id() == 0 { draft.commit_durably() } else { Ok(()) }
}

/// A file whose checksum holds.
pub struct Stored<'a> {
    path: &'a Path,
    file: Arc<File>,
    /// Where u begins and ends.
    start: usize,
    end: usize,
}

impl<'a> Stored<'a> {
    /// Collective. `None` if there is no such file.
    pub fn open(actor: &mut Actor, path: &'a Path) -> Result<Option<Self>> {
        let found = actor.share(|| match open(path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
            opened => Ok(Some(opened.map_err(|cause| refusal(path, cause))?)),
        })?;
        let own = (*found).as_ref().map_or(-1.0, |&(_, length)| length as f64);
        let mut extremes = [own, -own];
        actor.max(&mut extremes)?;
        if extremes[0] != -extremes[1] {
            return Err(refusal(path, "not every rank sees the same file"));
        }
        let Some((file, length)) = (*found).clone() else { return Ok(None) };
        let end = length.checked_sub(size_of::<u32>()).ok_or_else(|| refusal(path, DAMAGED))?;
        let sum = checksum::of_file(actor, &file, end, |cause| refusal(path, cause))?;
        let stored = Self { path, file, start: 0, end };
        let start = *actor.share(|| Ok(stored.check(sum)?))?;
        Ok(Some(Self { start, ..stored }))
    }

    /// Gives the end of the header.
    fn check(&self, sum: u32) -> Result<usize> {
        let damaged = || refusal(self.path, DAMAGED);
        if self.end < PREFIX_BYTES || self.read(self.end, size_of::<u32>())? != sum.to_le_bytes() {
            return Err(damaged());
        }
        let prefix = self.read(0, PREFIX_BYTES)?;
        let (format, length) = prefix.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk).ok_or_else(damaged)?;
        let format = u32::from_le_bytes(*format);
        if format != FORMAT {
            return Err(refusal(
                self.path,
                format!("it has format {format}, which needs a later macrohdg than this one"),
            ));
        }
        let length = u64::from_le_bytes(*length.first_chunk().ok_or_else(damaged)?) as usize;
        length.checked_add(PREFIX_BYTES).filter(|&start| start <= self.end).ok_or_else(damaged)
    }

    pub fn header(&self) -> Result<Vec<u8>> {
        self.read(PREFIX_BYTES, self.start - PREFIX_BYTES)
    }

    /// Whether it has u for this many cells of this size.
    pub fn fits(&self, cells: &Cells) -> bool {
        self.end - self.start == cells.total * cells.bytes_of_one()
    }

    /// Collective. The file must fit. Each actor reads one long stretch, and passes its cells on to their owners.
    pub fn restore(&self, actor: &mut Actor, cells: &Cells, u: &mut [f64]) -> Result<()> {
        let (slabs, size) = (Slabs { count: cells.total, actors: actor.count() }, cells.bytes_of_one());
        let places = cells.by_holder(|number| [slabs.holder(number)]);
        let asked = actor.deliver(places.iter().map(|(&holder, places)| (holder, cells.numbers_at(places))))?;
        let own = slabs.of(actor.id());
        let slab = self.read(self.start + own.start * size, own.len() * size)?;
        let answers = actor.deliver(asked.into_iter().map(move |(owner, numbers)| {
            let cell = |&number: &u32| &slab[(number as usize - own.start) * size..][..size];
            (owner, Packet::of(&Vec::from_iter(numbers.read().take().iter().map(cell)).concat()))
        }))?;
        for (places, (_, answer)) in places.values().zip(answers) {
            for (place, values) in places.iter().zip(answer.read().take().chunks(cells.order.len())) {
                let cell = &mut u[place * cells.order.len()..];
                cells.order.iter().zip(values).for_each(|(&k, &value)| cell[k] = f64::from_le_bytes(value));
            }
        }
        if u.iter().all(|value| value.is_finite()) { Ok(()) } else { Err(refusal(self.path, DAMAGED)) }
    }

    fn read(&self, offset: usize, length: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.file.read_exact_at(&mut bytes, offset as u64).map_err(|cause| refusal(self.path, cause))?;
        Ok(bytes)
    }
}

/// A file that a rank's actors can share, and its length.
pub fn open(path: &Path) -> io::Result<(Arc<File>, usize)> {
    let file = File::open(path)?;
    let length = file.metadata()?.len() as usize;
    Ok((Arc::new(file), length))
}

pub fn refusal(path: &Path, why: impl Display) -> Error {
    Error::input(format!(
        "cannot resume from the checkpoint {}: {why}. To start again, leave out --resume",
        path.display()
    ))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use macrohdg_runtime::{Job, Options};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// The header, the number of cells, and the values of each.
    type Shape<'a> = (&'a [u8], usize, usize);

    /// The cells are dealt out backwards, and their values are reversed. In the file, u counts up.
    fn share(actor: &Actor, (_, total, size): Shape) -> (Cells, Vec<f64>) {
        let numbers: Vec<_> = (0..total as u32).rev().skip(actor.id()).step_by(actor.count()).collect();
        let u = numbers.iter().flat_map(|&number| (0..size).rev().map(move |k| (number as usize * size + k) as f64));
        let u = u.collect();
        (Cells { numbers, total, order: (0..size).rev().collect() }, u)
    }

    fn sealed(mut bytes: Vec<u8>) -> Vec<u8> {
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    fn body((header, total, size): Shape) -> Vec<u8> {
        let u = Vec::from_iter((0..total * size).flat_map(|value| (value as f64).to_le_bytes()));
        [&MAGIC[..], &[1, 0, 0, 0], &(header.len() as u64).to_le_bytes(), header, &u].concat()
    }

    /// Whether three actors take these bytes, and find in them just what `shape` stands for.
    fn reads(bytes: &[u8], shape: Shape) -> Result<bool> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("checkpoint");
        fs::write(&path, bytes).unwrap();
        let found = Job::local().run(&Options::with_threads(3), |actor| {
            let ((cells, expected), stored) = (share(actor, shape), Stored::open(actor, &path)?.unwrap());
            let mut u = vec![0.0; expected.len()];
            if stored.fits(&cells) {
                stored.restore(actor, &cells, &mut u)?;
            }
            Ok(stored.header()? == shape.0 && u.iter().zip(expected).all(|(a, b)| a.to_bits() == b.to_bits()))
        });
        Ok(found?.into_iter().all(|is_right| is_right))
    }

    #[test]
    fn every_layout_writes_the_same_bytes_wherever_the_pages_end() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("checkpoint");
        let header = [b'h'; 2 * PAGE_BYTES];
        // A page ends within a value, within the header, within or just before the checksum, and twice within a cell.
        let to_page = PAGE_BYTES - PREFIX_BYTES - 6 * WORD;
        let shapes = [(3, 1000, 35), (header.len(), 5, 3), (to_page - 1, 2, 3), (to_page, 2, 3), (5, 2, 20_000)];
        for shape in shapes.map(|(length, total, size)| (&header[..length], total, size)) {
            for actors in [1, 2, 7] {
                let run = Job::local().run(&Options::with_threads(actors), |actor| {
                    let (cells, u) = share(actor, shape);
                    Ok(write(actor, &path, if actor.id() == 0 { shape.0 } else { &[] }, &cells, &u)?)
                });
                run.unwrap();
                assert!(fs::read(&path).unwrap() == sealed(body(shape)), "{actors} actors, {} cells", shape.1);
            }
            assert_eq!(reads(&sealed(body(shape)), shape), Ok(true));
        }
    }

    const SMALL: Shape = (b"{}", 2, 3);

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6), ..ProptestConfig::default() })]

        #[test]
        fn any_damage_is_refused(place: prop::sample::Index, flip in 1..=255_u8) {
            let mut bytes = sealed(body(SMALL));
            let place = place.index(bytes.len());
            prop_assert!(reads(&bytes[..place], SMALL).is_err());
            bytes[place] ^= flip;
            prop_assert!(reads(&bytes, SMALL).is_err());
        }

        #[test]
        fn what_passes_the_checksum_is_still_checked(place: prop::sample::Index, flip in 1..=255_u8) {
            let mut bytes = body(SMALL);
            *place.get_mut(&mut bytes) ^= flip;
            match reads(&sealed(bytes), SMALL) {
                Ok(is_right) => prop_assert!(!is_right),
                Err(error) => prop_assert!(error.to_string().starts_with("cannot resume"), "{}", error),
            }
        }
    }
}
