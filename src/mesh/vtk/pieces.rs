//! Shares out the pieces of a VTK file, in order: several to an actor, or several actors to each.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use macrohdg_runtime::Actor;

use super::array::Array;
use super::document::Document;
use super::piece::Piece;
use super::{fault, part, topology};
use crate::Result;
use crate::mesh::input::Input;
use crate::mesh::spread::Spread;
use crate::mesh::together::{first_fault, joined};

/// What all actors know of a piece that has cells.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Head {
    /// Its document, and its place in that.
    pub id: [usize; 2],
    pub points: usize,
    pub cells: usize,
    /// Of the array that is wanted; zero if it lacks that.
    pub components: usize,
    pub has_point_data: usize,
}

/// A piece that this actor reads.
#[derive(Clone)]
struct Task {
    document: Arc<Document>,
    head: Head,
    /// This actor's place among the piece's readers, and their number.
    part: [usize; 2],
}

pub struct Pieces<'a> {
    main: &'a Document,
    pub heads: Vec<Head>,
    tasks: Vec<Task>,
}

/// The actors of a team that get the `job`-th of so many `jobs`.
fn team(team: &Range<usize>, job: usize, jobs: usize) -> Range<usize> {
    let start = |job: usize| team.start + job * team.len() / jobs;
    start(job)..start(job + 1).max(start(job) + 1)
}

impl<'a> Pieces<'a> {
    /// Collective.
    pub fn new(
        actor: &mut Actor,
        main: &'a Arc<Document>,
        wanted: impl Fn(&Piece) -> fault::Result<&Array>,
    ) -> Result<Self> {
        let (documents, everyone, id) = (main.document_numbers(), 0..actor.count(), actor.id());
        let mut tasks = Vec::new();
        let mut add = |job: usize, number: usize| -> fault::Result<()> {
            let readers = team(&everyone, job, documents.len());
            if !readers.contains(&id) {
                return Ok(());
            }
            let document = main.open(number)?;
            for (index, piece) in document.pieces.iter().enumerate().filter(|(_, piece)| piece.cell_count > 0) {
                let field = wanted(piece).ok();
                let (points, cells, components) =
                    (piece.point_count, piece.cell_count, field.map_or(0, |field| field.components));
                let has_point_data = usize::from(field.is_some_and(|field| field.parent == "PointData"));
                let head = Head { id: [number, index], points, cells, components, has_point_data };
                let readers = team(&readers, index, document.pieces.len());
                if readers.contains(&id) {
                    tasks.push(Task { document: document.clone(), head, part: [id - readers.start, readers.len()] });
                }
            }
            Ok(())
        };
        let fault =
            documents.iter().enumerate().find_map(|(job, &number)| Some(([job as u64], add(job, number).err()?)));
        first_fault(actor, fault, |message| main.input().error(message))?;
        let led = tasks.iter().filter(|task| task.part[0] == 0).map(|task| task.head);
        let heads = joined(actor, &Vec::from_iter(led))?;
        if heads.is_empty() { Err(main.input().error(fault::NO_CELLS)) } else { Ok(Self { main, heads, tasks }) }
    }

    fn input(&self) -> &Input {
        self.main.input()
    }

    /// Those that pass a test, by their places.
    pub fn only(&self, passes: impl Fn(usize) -> bool) -> Self {
        let heads = Vec::from_iter((0..self.heads.len()).filter(|&piece| passes(piece)).map(|piece| self.heads[piece]));
        let tasks = self.tasks.iter().filter(|task| heads.binary_search_by_key(&task.head.id, |head| head.id).is_ok());
        Self { main: self.main, tasks: tasks.cloned().collect(), heads }
    }

    /// Collective. Fails if any actor has found something wrong with a piece.
    pub fn check(&self, actor: &mut Actor, fault: Option<(usize, String)>) -> Result<()> {
        first_fault(actor, fault.map(|fault| ([fault.0 as u64], fault)), |(piece, message)| {
            self.input().error(self.main.within(self.heads[piece].id[0], message))
        })
    }

    /// Collective. One array of each piece, joined. `count` gives its length, and `check` sees each part of it.
    pub fn array(
        &self,
        actor: &mut Actor,
        select: impl Fn(&Piece) -> fault::Result<&Array>,
        count: impl Fn(usize) -> usize,
        check: impl Fn(usize, &Array, &[f64]) -> fault::Result<()>,
    ) -> Result<Spread> {
        let index = |task: &Task| self.heads.partition_point(|head| head.id < task.head.id);
        // A part that fails makes the length of its array NaN.
        let mut lengths = vec![0.0; self.heads.len()];
        let decode_part = |task: &Task| {
            let array = select(&task.document.pieces[task.head.id[1]]).ok().filter(|_| task.part[1] > 1);
            let part =
                array.and_then(|array| part::numbers(array, &task.document.encoding, count(index(task)), task.part));
            lengths[index(task)] = part.as_ref().map_or(f64::NAN, |part| part.len() as f64);
            part.unwrap_or_default()
        };
        let parts = Vec::from_iter(self.tasks.iter().map(decode_part));
        actor.sum(&mut lengths)?;

        let mut numbers = Vec::new();
        let mut add = |task: &Task, mut part: Vec<f64>| {
            let (piece, encoding) = (index(task), &task.document.encoding);
            let own = &task.document.pieces[task.head.id[1]];
            let array = select(own)?;
            if lengths[piece] != count(piece) as f64 {
                part =
                    if task.part[0] == 0 { topology::numbers(own, array, encoding, count(piece))? } else { Vec::new() };
            }
            encoding.input.check().map_err(|error| error.to_string())?;
            check(piece, array, &part)?;
            if numbers.is_empty() {
                numbers = part
            } else {
                numbers.extend(part)
            }
            Ok(())
        };
        let fault = self.tasks.iter().zip(parts).find_map(|(task, part)| Some((index(task), add(task, part).err()?)));
        self.check(actor, fault)?;
        Spread::new(actor, numbers)
    }
}
