//! The faces that an actor shares with its neighbours, and the exchange that sums both sides' parts.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;

use macrohdg_runtime::Actor;
use tracing::trace_span;

use crate::Result;

/// The work that neighbours wait for, or the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Border,
    Interior,
}

/// An actor's faces on one level of the sweep.
pub struct Wave {
    pub level: u32,
    pub border: Range<usize>,
    /// The border by neighbour.
    pub links: Vec<(usize, Range<usize>)>,
    pub interior: Range<usize>,
}

/// Which of an actor's free faces it shares, and with whom.
pub struct Halo {
    pub waves: Vec<Wave>,
    /// Each neighbour, with the faces in the order that it has them in too.
    pub neighbours: Vec<(usize, Vec<usize>)>,
    shared: Vec<bool>,
    overlap: bool,
    packed: RefCell<Vec<f64>>,
}

impl Halo {
    /// From the level and the neighbour of each face, sorted by both with the faces that have none last.
    pub fn new(places: impl Iterator<Item = (u32, Option<usize>)>, overlap: bool) -> Self {
        let (mut waves, mut neighbours) = (Vec::<Wave>::new(), BTreeMap::<_, Vec<_>>::new());
        let mut shared = Vec::new();
        for (face, (level, peer)) in places.enumerate() {
            if waves.last().is_none_or(|wave| wave.level != level) {
                waves.push(Wave { level, border: face..face, links: Vec::new(), interior: face..face });
            }
            let wave = waves.last_mut().expect("the first face starts a wave");
            wave.interior.end += 1;
            shared.push(peer.is_some());
            if let Some(peer) = peer {
                (wave.border.end, wave.interior.start) = (face + 1, face + 1);
                neighbours.entry(peer).or_default().push(face);
                match wave.links.last_mut() {
                    Some((last, faces)) if *last == peer => faces.end += 1,
                    _ => wave.links.push((peer, face..face + 1)),
                }
            }
        }
        Self { waves, neighbours: neighbours.into_iter().collect(), shared, overlap, packed: RefCell::default() }
    }

    pub fn is_shared(&self, face: usize) -> bool {
        self.shared.get(face) == Some(&true)
    }

    /// The faces of one part, in runs that are short enough to keep the messages moving between them.
    pub fn runs(&self, part: Part) -> impl DoubleEndedIterator<Item = Range<usize>> {
        self.waves.iter().flat_map(move |wave| runs(if part == Part::Border { &wave.border } else { &wave.interior }))
    }

    /// Adds the neighbours' values to ours, in a vector with `size` numbers for each face.
    pub fn sum(&self, actor: &mut Actor, size: usize, values: &mut [f64]) -> Result<()> {
        self.post(actor, size, values);
        self.reduce(actor, size, values)
    }

    /// A product: `work` adds each part to `values`, and the border's faces travel while the interior is done.
    pub fn overlapped(
        &self,
        actor: &mut Actor,
        size: usize,
        values: &mut [f64],
        mut work: impl FnMut(&mut Actor, Part, &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        trace_span!("border").in_scope(|| work(actor, Part::Border, values))?;
        if self.overlap {
            self.post(actor, size, values);
        }
        trace_span!("interior").in_scope(|| work(actor, Part::Interior, values))?;
        if !self.overlap {
            self.post(actor, size, values);
        }
        trace_span!("step4").in_scope(|| self.reduce(actor, size, values))
    }

    fn post(&self, actor: &mut Actor, size: usize, values: &[f64]) {
        let mut packed = self.packed.borrow_mut();
        for (peer, faces) in &self.neighbours {
            packed.clear();
            faces.iter().for_each(|face| packed.extend_from_slice(&values[face * size..][..size]));
            actor.send(*peer, &packed);
        }
        actor.flush();
    }

    /// Each face has two terms, so both actors get the same bits.
    fn reduce(&self, actor: &mut Actor, size: usize, values: &mut [f64]) -> Result<()> {
        for (peer, faces) in &self.neighbours {
            actor.receive(*peer, |theirs| {
                for (face, theirs) in faces.iter().zip(theirs.chunks_exact(size)) {
                    values[face * size..].iter_mut().zip(theirs).for_each(|(value, theirs)| *value += theirs);
                }
            })?;
        }
        Ok(())
    }
}

/// Cuts a range into pieces of a few microseconds' work or more.
pub fn runs(faces: &Range<usize>) -> impl DoubleEndedIterator<Item = Range<usize>> + use<> {
    const LENGTH: usize = 128;
    let end = faces.end;
    faces.clone().step_by(LENGTH).map(move |first| first..end.min(first + LENGTH))
}
