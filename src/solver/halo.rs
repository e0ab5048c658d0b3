//! The faces that an actor shares with its neighbours, and the exchange that sums both sides' parts.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;

use macrohdg_runtime::{Actor, Failure};
use tracing::trace_span;

use crate::algebra::{Lists, Term};

/// A run's vectors fit the second cache, and it has enough faces for shared blocks to repeat.
const RUN_UNKNOWNS: usize = 8192;
const LEAST_RUN: usize = 96;

/// The work that neighbours wait for, or the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Border,
    Interior,
}

/// The other holder of a shared face, and whose terms a forward sweep takes there: this actor's, the peer's, or both.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Link {
    pub peer: usize,
    pub sends: bool,
    pub receives: bool,
}

/// An actor's faces at one step of the sweep.
#[derive(Clone)]
pub struct Wave {
    pub level: u32,
    /// The faces that it shares.
    pub links: Vec<(Link, Range<usize>)>,
    /// The halo's run of those faces, if there are any, and its runs of the others.
    pub border: Range<usize>,
    pub interior: Range<usize>,
}

/// Which of an actor's free faces it shares, and with whom.
#[derive(Clone)]
pub struct Halo {
    pub waves: Vec<Wave>,
    /// The free faces in runs of one level, which are all shared or all not. Messages move on between two runs.
    pub runs: Vec<Range<usize>>,
    /// Each neighbour, with the faces in the order that it has them in too.
    pub neighbours: Vec<(usize, Vec<usize>)>,
    /// Those of them that only the neighbour sends in a forward sweep, and those that only this actor does.
    inlets: Vec<(usize, Vec<usize>)>,
    outlets: Vec<(usize, Vec<usize>)>,
    /// For each face: whether a forward sweep sends it, if it is shared.
    sends: Vec<Option<bool>>,
    overlap: bool,
    packed: RefCell<Vec<f64>>,
}

impl Halo {
    /// From the step and the link of each face, sorted by both with the faces that have none last.
    pub fn new(places: impl Iterator<Item = (u32, Option<Link>)>, face_size: usize, overlap: bool) -> Self {
        let (mut waves, mut neighbours) = (Vec::<Wave>::new(), BTreeMap::<_, Vec<_>>::new());
        let (mut runs, mut sends) = (Vec::<Range<usize>>::new(), Vec::new());
        let (mut inlets, mut outlets) = (BTreeMap::<_, Vec<_>>::new(), BTreeMap::<_, Vec<_>>::new());
        for (face, (level, link)) in places.enumerate() {
            if waves.last().is_none_or(|wave| wave.level != level) {
                let none = runs.len()..runs.len();
                waves.push(Wave { level, links: Vec::new(), border: none.clone(), interior: none });
            }
            let wave = waves.last_mut().expect("the first face starts a wave");
            let own_runs = if link.is_some() { &wave.border } else { &wave.interior };
            match runs.last_mut().filter(|_| !own_runs.is_empty()) {
                Some(run) if link.is_some() || run.len() < (RUN_UNKNOWNS / face_size).max(LEAST_RUN) => run.end += 1,
                _ => runs.push(face..face + 1),
            }
            wave.interior.end = runs.len();
            sends.push(link.map(|link| link.sends));
            if let Some(link) = link {
                (wave.border.end, wave.interior.start) = (runs.len(), runs.len());
                neighbours.entry(link.peer).or_default().push(face);
                if link.sends != link.receives {
                    if link.sends { &mut outlets } else { &mut inlets }.entry(link.peer).or_default().push(face);
                }
                match wave.links.last_mut() {
                    Some((last, faces)) if *last == link => faces.end += 1,
                    _ => wave.links.push((link, face..face + 1)),
                }
            }
        }
        let [neighbours, inlets, outlets] = [neighbours, inlets, outlets].map(Vec::from_iter);
        Self { waves, runs, neighbours, inlets, outlets, sends, overlap, packed: RefCell::default() }
    }

    pub fn is_shared(&self, face: usize) -> bool {
        matches!(self.sends.get(face), Some(Some(_)))
    }

    /// Whether a forward sweep leaves out this actor's terms on a free face.
    pub fn is_inlet(&self, face: usize) -> bool {
        self.sends[face] == Some(false)
    }

    /// The numbers of one part's runs.
    pub fn runs_of(&self, part: Part) -> impl DoubleEndedIterator<Item = usize> {
        self.waves.iter().flat_map(move |wave| if part == Part::Border { &wave.border } else { &wave.interior }.clone())
    }

    /// The terms that `row` appends for each face, by run, with rows that count from the run's first face. Within a run
    /// they go by block, so that each is loaded once.
    pub fn terms(&self, mut row: impl FnMut(usize, &mut Vec<Term>)) -> Lists<Term> {
        let (mut lists, mut terms) = (Lists::default(), Vec::new());
        for run in &self.runs {
            run.clone().for_each(|face| row(face, &mut terms));
            terms.sort_unstable_by_key(|term| u64::from(term.block) << 32 | u64::from(term.row));
            lists.push(terms.drain(..).map(|term| Term { row: term.row - run.start as u32, ..term }));
        }
        lists
    }

    /// Collective. Adds the neighbours' values to ours, in a vector with `size` numbers for each face.
    pub fn sum(&self, actor: &mut Actor, size: usize, values: &mut [f64]) -> Result<(), Failure> {
        self.start_sum(actor, size, values);
        self.finish_sum(actor, size, values)
    }

    /// The first half of a sum. The values on the shared faces must not change before the second.
    pub fn start_sum(&self, actor: &mut Actor, size: usize, values: &[f64]) {
        if self.overlap {
            self.send(actor, &self.neighbours, size, values);
        }
    }

    /// Each face has two terms, so both actors get the same bits.
    pub fn finish_sum(&self, actor: &mut Actor, size: usize, values: &mut [f64]) -> Result<(), Failure> {
        if !self.overlap {
            self.send(actor, &self.neighbours, size, values);
        }
        add_received(actor, &self.neighbours, size, values)
    }

    /// Collective among neighbours. A sum on some faces alone: each peer comes with their places in `values`.
    pub fn sum_on(
        &self,
        actor: &mut Actor,
        links: &[(usize, Vec<usize>)],
        size: usize,
        values: &mut [f64],
    ) -> Result<(), Failure> {
        self.send(actor, links, size, values);
        add_received(actor, links, size, values)
    }

    /// Collective. On the faces that have a source, moves the other holder's values there.
    pub fn sum_upstream(&self, actor: &mut Actor, size: usize, values: &mut [f64]) -> Result<(), Failure> {
        self.send(actor, &self.inlets, size, values);
        self.inlets.iter().flat_map(|(_, faces)| faces).for_each(|face| values[face * size..][..size].fill(0.0));
        add_received(actor, &self.outlets, size, values)
    }

    /// Collective. Any product, in the order of the four steps: `work` adds one part's terms to `values`.
    pub fn overlapped(
        &self,
        actor: &mut Actor,
        size: usize,
        values: &mut [f64],
        mut work: impl FnMut(&mut Actor, Part, &mut [f64]) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        trace_span!("border").in_scope(|| work(actor, Part::Border, values))?;
        self.start_sum(actor, size, values);
        trace_span!("interior").in_scope(|| work(actor, Part::Interior, values))?;
        trace_span!("step4").in_scope(|| self.finish_sum(actor, size, values))
    }

    fn send(&self, actor: &mut Actor, lists: &[(usize, Vec<usize>)], size: usize, values: &[f64]) {
        let mut packed = self.packed.borrow_mut();
        for (peer, faces) in lists {
            packed.clear();
            faces.iter().for_each(|face| packed.extend_from_slice(&values[face * size..][..size]));
            actor.send(*peer, &packed);
        }
        actor.flush();
    }
}

fn add_received(
    actor: &mut Actor,
    lists: &[(usize, Vec<usize>)],
    size: usize,
    values: &mut [f64],
) -> Result<(), Failure> {
    for (peer, faces) in lists {
        actor.receive(*peer, |theirs| {
            for (face, theirs) in faces.iter().zip(theirs.chunks_exact(size)) {
                values[face * size..].iter_mut().zip(theirs).for_each(|(value, theirs)| *value += theirs);
            }
        })?;
    }
    Ok(())
}
