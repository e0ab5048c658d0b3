//! The state from which a transient run goes on, on any layout.
//!
//! A checkpoint holds u *before* its last step, which a resumed run takes again. So a step that was cut short to land
//! on the end leaves no mark on a run to a later end, and a finished run can be resumed for its report.
//!
//! The file is [`MAGIC`], the format as a `u32`, the length of the header as a `u64`, the header as JSON, u cell by
//! cell as `f64`, and the CRC-32 of all that. Numbers are little-endian.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::Path;

use macrohdg_runtime::{Actor, Packet};
use serde::{Deserialize, Serialize};

use super::observer::Step;
use super::scheme::Schedule;
use crate::planning::Domain;
use crate::{Error, Result, files};

const MAGIC: &[u8; 20] = b"macrohdg checkpoint\n";
const FORMAT: u32 = 1;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Header {
    /// All that decides the solution, by key.
    case: BTreeMap<String, String>,
    mesh: u32,
    history: Vec<Step>,
}

#[derive(Debug, PartialEq)]
pub struct Checkpoint {
    header: Header,
    /// The nodes of each cell go in the order of their lattice points, which no choice of numbering changes.
    u: Vec<f64>,
}

impl Checkpoint {
    /// Collective. `history` ends with the step that was taken from `u`.
    pub fn write(actor: &mut Actor, path: &Path, domain: &Domain, history: &[Step], u: &[f64]) -> Result<()> {
        let order = lattice_order(domain);
        let cells: Vec<_> = domain.cells.iter().map(|cell| cell.0).collect();
        let mut packet = Packet::of(&cells);
        packet.put(&Vec::from_iter(u.chunks(order.len()).flat_map(|u| order.iter().map(|&node| u[node]))));
        let received = actor.deliver([(0, packet)])?;
        if actor.id() != 0 {
            return Ok(());
        }
        let mut u = vec![0.0; domain.mesh().cell_count() * order.len()];
        for (_, packet) in received {
            let mut packet = packet.read();
            for (&cell, values) in packet.take::<u32>().iter().zip(packet.take().chunks(order.len())) {
                u[cell as usize * order.len()..][..order.len()].copy_from_slice(values);
            }
        }
        let case = domain.problem.case.identity().into_iter().collect();
        let checkpoint =
            Self { header: Header { case, mesh: domain.mesh().fingerprint(), history: history.to_vec() }, u };
        files::write_durably(path, |file| file.write_all(&checkpoint.encode()))
    }

    /// The checkpoint at `path`, if there is one. That of another case is an error.
    pub fn read(path: &Path, domain: &Domain, schedule: Schedule) -> Result<Option<Self>> {
        let refuse = |why: String| {
            Error::input(format!(
                "cannot resume from the checkpoint {}: {why}. To start again, leave out --resume",
                path.display()
            ))
        };
        let checkpoint = match std::fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            bytes => Self::decode(&bytes.map_err(|error| refuse(error.to_string()))?).map_err(refuse)?,
        };
        checkpoint.check(domain, schedule).map_err(refuse)?;
        Ok(Some(checkpoint))
    }

    pub fn history(&self) -> &[Step] {
        &self.header.history
    }

    pub fn restore(&self, domain: &Domain, u: &mut [f64]) {
        let order = lattice_order(domain);
        for (cell, u) in domain.cells.iter().zip(u.chunks_mut(order.len())) {
            order.iter().zip(&self.u[cell.index() * order.len()..]).for_each(|(&node, &value)| u[node] = value);
        }
    }

    fn check(&self, domain: &Domain, schedule: Schedule) -> std::result::Result<(), String> {
        let (Header { case: then, mesh, history }, problem) = (&self.header, domain.problem);
        let now: BTreeMap<_, _> = problem.case.identity().into_iter().collect();
        if let Some(key) = now.keys().chain(then.keys()).find(|key| then.get(*key) != now.get(*key)) {
            let [then, now] = [then, &now].map(|case| case.get(key).map_or("not set", String::as_str));
            return Err(format!("it belongs to another case, in which {key} is {then}; here it is {now}"));
        }
        if *mesh != domain.mesh().fingerprint()
            || self.u.len() != domain.mesh().cell_count() * domain.element.cell.size()
        {
            return Err("it belongs to another case, with another mesh".into());
        }
        let counts = (problem.probes.len(), problem.case.boundaries.len());
        if history.iter().any(|step| (step.probes.len(), step.fluxes.len()) != counts) {
            return Err("it belongs to another case: its history has other output.probes".into());
        }
        match history.last() {
            Some(step) if step.number > schedule.steps => Err(format!("it is at t = {}, beyond time.end", step.time)),
            _ => Ok(()),
        }
    }

    fn encode(&self) -> Vec<u8> {
        let header = serde_json::to_vec(&self.header).expect("the header is plain data");
        let mut bytes = [&MAGIC[..], &FORMAT.to_le_bytes(), &(header.len() as u64).to_le_bytes(), &header].concat();
        bytes.reserve(8 * self.u.len() + 4);
        bytes.extend(self.u.iter().flat_map(|value| value.to_le_bytes()));
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    fn decode(bytes: &[u8]) -> std::result::Result<Self, String> {
        let damaged = || "it is damaged or cut short".to_owned();
        let (body, _) = bytes
            .split_last_chunk()
            .filter(|(body, sum)| crc32fast::hash(body).to_le_bytes() == **sum)
            .ok_or_else(damaged)?;
        let (format, rest) = body.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk).ok_or_else(damaged)?;
        let format = u32::from_le_bytes(*format);
        if format != FORMAT {
            return Err(format!("it has format {format}, which needs a later macrohdg than this one"));
        }
        let (length, rest) = rest.split_first_chunk().ok_or_else(damaged)?;
        let (header, values) = rest.split_at_checked(u64::from_le_bytes(*length) as usize).ok_or_else(damaged)?;
        let header: Header = serde_json::from_slice(header).map_err(|_| damaged())?;
        let u: Vec<_> = values.as_chunks().0.iter().map(|&value| f64::from_le_bytes(value)).collect();
        let is_in_order =
            header.history.len() > 1 && header.history.iter().enumerate().all(|(k, step)| step.number == k);
        if is_in_order && u.iter().all(|value| value.is_finite()) { Ok(Self { header, u }) } else { Err(damaged()) }
    }
}

fn lattice_order(domain: &Domain) -> Vec<usize> {
    let lattice = &domain.element.cell.lattice;
    let mut order: Vec<_> = (0..lattice.len()).collect();
    order.sort_unstable_by_key(|&node| lattice[node]);
    order
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn sample() -> Checkpoint {
        let history = (0..2).map(|number| Step { number, time: 0.1 * number as f64, ..Step::default() }).collect();
        Checkpoint {
            header: Header { case: [("time.step".into(), "0.1".into())].into(), mesh: 7, history },
            u: vec![1.5, -2.0],
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6), ..ProptestConfig::default() })]

        #[test]
        fn any_damage_is_refused(place: prop::sample::Index, flip in 1..=255_u8) {
            let mut bytes = sample().encode();
            prop_assert_eq!(Checkpoint::decode(&bytes), Ok(sample()));
            let place = place.index(bytes.len());
            prop_assert!(Checkpoint::decode(&bytes[..place]).is_err());
            bytes[place] ^= flip;
            prop_assert!(Checkpoint::decode(&bytes).is_err());
        }

        #[test]
        fn what_passes_the_checksum_is_still_checked(
            edits in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
        ) {
            let mut bytes = sample().encode();
            bytes.truncate(bytes.len() - 4);
            edits.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
            bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
            if let Ok(Checkpoint { header, u }) = Checkpoint::decode(&bytes) {
                prop_assert!(header.history.len() == 2 && u.iter().all(|value| value.is_finite()));
            }
        }
    }
}
