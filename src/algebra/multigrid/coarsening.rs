//! Which unknowns go on to the next level.

use std::collections::BinaryHeap;

use macrohdg_runtime::{Actor, Failure};

use super::rows::{Rows, id};
use crate::algebra::csr::Csr;
use crate::algebra::lists::Lists;
use crate::rendezvous::mix;

/// A coupling is strong if it has this share of the largest in its row.
const STRONG: f64 = 0.25;
/// Each round settles most of what is left on the borders. A fixed number of them needs no reduction.
const ROUNDS: usize = 4;

/// The state of an unknown is one of these, or its lot while it is undecided.
const FINE: u64 = 0;
const COARSE: u64 = u64::MAX;

/// The unknowns on which each one strongly depends.
pub fn strong_couplings(matrix: &Csr) -> Lists<u32> {
    let mut strong = Lists::default();
    for i in 0..matrix.rows() {
        let others = || matrix.view().row(i).filter(move |&(j, _)| j != i);
        let least = STRONG * others().fold(0.0, |largest: f64, (_, value)| largest.max(-value));
        strong.push(others().filter(|&(_, value)| -value > least).map(|(j, _)| j as u32));
    }
    strong
}

/// Collective among neighbours. Ruge and Stüben's choice: the unknowns on which most others depend are taken first.
///
/// One that depends on an undecided ghost with a higher lot waits for the next round, as in PMIS. Otherwise both sides of
/// each border would be coarse.
pub fn select(actor: &mut Actor, rows: &mut Rows, strong: &Lists<u32>) -> Result<Vec<bool>, Failure> {
    let (size, own) = (rows.size(), rows.own.clone());
    let pairs = Vec::from_iter(own.clone().flat_map(|i| strong.get(i).iter().map(move |&j| (j, i as u32))));
    let dependants = Lists::grouped(size, &pairs);
    let ghosts = |i: usize| strong.get(i).iter().map(|&j| j as usize).filter(|j| !own.contains(j));
    // A ghost's row is not known here, so a dependence on one is taken to be mutual.
    let mut weights = Vec::from_iter((0..size).map(|i| (dependants.get(i).len() + ghosts(i).count()) as u32));
    let lot = |i: usize| mix(id(actor.id(), i)).clamp(FINE + 1, COARSE - 1);
    let mut states =
        Vec::from_iter((0..size).map(|i| if strong.get(i).is_empty() || weights[i] == 0 { FINE } else { lot(i) }));
    let (is_open, mut queue) = (|state: u64| state != FINE && state != COARSE, BinaryHeap::new());
    for round in 1..=ROUNDS {
        rows.refresh(actor, &mut states)?;
        for i in own.clone() {
            match is_open(states[i]) {
                true if ghosts(i).any(|j| states[j] == COARSE) => states[i] = FINE,
                true => queue.push((weights[i], i as u32)),
                false => {}
            }
        }
        while let Some(i) = queue.pop().map(|(_, i)| i as usize) {
            if !is_open(states[i]) || round < ROUNDS && ghosts(i).any(|j| states[j] > states[i]) {
                continue;
            }
            states[i] = COARSE;
            for fine in dependants.get(i).iter().map(|&j| j as usize) {
                if !is_open(states[fine]) {
                    continue;
                }
                states[fine] = FINE;
                for &k in strong.get(fine) {
                    if own.contains(&(k as usize)) && is_open(states[k as usize]) {
                        weights[k as usize] += 1;
                        queue.push((weights[k as usize], k));
                    }
                }
            }
        }
    }
    rows.refresh(actor, &mut states)?;
    Ok(states.iter().map(|&state| state == COARSE).collect())
}

/// Collective among neighbours. Aggressive coarsening: selects again among the coarse unknowns, by paths of two couplings.
pub fn thin(actor: &mut Actor, rows: &mut Rows, strong: &Lists<u32>, coarse: &mut [bool]) -> Result<(), Failure> {
    let (mut near, mut seen_from) = (Lists::default(), vec![usize::MAX; coarse.len()]);
    for i in 0..coarse.len() {
        seen_from[i] = i;
        let steps = if coarse[i] { strong.get(i) } else { &[] };
        let ends = steps.iter().flat_map(|j| strong.get(*j as usize).iter().chain([j])).copied();
        near.push(ends.filter(|&k| coarse[k as usize] && std::mem::replace(&mut seen_from[k as usize], i) != i));
    }
    let kept = select(actor, rows, &near)?;
    for i in rows.own.clone() {
        coarse[i] &= kept[i] || !near.get(i).iter().any(|&j| kept[j as usize]);
    }
    Ok(())
}
