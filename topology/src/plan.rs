//! Maps a machine, the masks of its ranks and a policy to one CPU per actor.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use crate::machine::{Level, count};
use crate::{Cpu, Error, Machine, Placement, format_cpus};

/// The most actors that a rank may have.
const MAX_THREADS: usize = 1024;

/// What the ranks of one machine ask for.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Request {
    /// For each rank, the CPUs that it may use. Ranks with the same mask split it.
    pub masks: Vec<Vec<usize>>,
    /// Actors per rank. By default, one for each core of the rank's share, within the quota.
    pub threads: Option<usize>,
    /// The policy within each rank's share.
    pub placement: Placement,
    /// How many CPUs' worth of time the ranks have together, as [`cpu_quota`](crate::cpu_quota) gives it.
    pub quota: Option<f64>,
}

impl Request {
    /// A request of ranks with these masks, without a quota.
    pub fn new(masks: Vec<Vec<usize>>, threads: Option<usize>, placement: Placement) -> Self {
        Self { masks, threads, placement, quota: None }
    }
}

/// Where the actors of one machine run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Plan {
    /// For each rank, the CPU of each of its actors; `None` for one that is not pinned.
    pub ranks: Vec<Vec<Option<usize>>>,
    /// Whether actors have to take turns on a CPU, so that a waiting one should not spin.
    pub crowded: bool,
    /// Whether actors share a core, be it on different hardware threads.
    pub shares_cores: bool,
    /// What will slow the run down, and how to mend it.
    pub warnings: Vec<String>,
}

impl Machine {
    /// Places the actors of this machine's ranks. The same request always gives the same plan.
    pub fn plan(&self, request: &Request) -> Result<Plan, Error> {
        if let Some(threads) = request.threads.filter(|threads| !(1..=MAX_THREADS).contains(threads)) {
            return Err(Error::new(format!("threads is {threads}, but must be from 1 to {MAX_THREADS}")));
        }
        let shares = self.shares(request)?;
        let granted = request.quota.map_or(MAX_THREADS, |quota| quota.round() as usize / shares.len().max(1));
        let threads = |share: &[Cpu]| request.threads.unwrap_or(cores(share).min(granted).max(1));
        let pinned = |share: &[Cpu], order: Vec<Cpu>| {
            fill_cores_first(&order).iter().cycle().take(threads(share)).map(|cpu| Some(cpu.index)).collect()
        };
        let ranks: Vec<Vec<_>> = match &request.placement {
            Placement::Compact => shares.iter().map(|share| pinned(share, share.clone())).collect(),
            Placement::Scatter => shares.iter().map(|share| pinned(share, scatter(share, &DOMAINS))).collect(),
            Placement::None => shares.iter().map(|share| vec![None; threads(share)]).collect(),
            Placement::Cpus(list) => listed(list, request)?,
        };
        Ok(self.judge(ranks, request))
    }

    /// The speeds of a rank's actors under a plan, as fractions of the fastest core's. They are all 1 where the system
    /// decides how much of a core an actor gets.
    pub fn speeds(&self, plan: &Plan, rank: usize) -> Vec<f64> {
        let by_index: BTreeMap<_, _> = self.cpus().iter().map(|cpu| (cpu.index, cpu.speed)).collect();
        let percent = |cpu: &Option<usize>| by_index.get(&cpu.filter(|_| !plan.shares_cores)?).copied();
        let fraction = |percent| f64::from(percent) / f64::from(Cpu::FULL_SPEED);
        plan.ranks[rank].iter().map(|cpu| percent(cpu).map_or(1.0, fraction)).collect()
    }

    /// The CPUs that each rank has to itself, as far as there are enough.
    fn shares(&self, request: &Request) -> Result<Vec<Vec<Cpu>>, Error> {
        let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        request.masks.iter().enumerate().for_each(|(rank, mask)| groups.entry(mask).or_default().push(rank));
        let mut shares = vec![Vec::new(); request.masks.len()];
        for (mask, ranks) in groups {
            let mut cpus = self.within(mask);
            if cpus.is_empty() {
                return Err(Error::new(format!("the machine has none of the CPUs [{}]", format_cpus(mask))));
            }
            // No rank gets slow cores while fast ones would stay idle in another's share.
            if let Some(threads) = request.threads
                && let Some(last) = fill_cores_first(&cpus)[..cores(&cpus)].get(ranks.len() * threads - 1)
            {
                cpus.retain(|cpu| cpu.speed >= last.speed);
            }
            let fits = |parts: &[Vec<Cpu>]| parts.iter().all(|part| cores(part) >= request.threads.unwrap_or(1));
            // A rank straddles sockets only if that spares its actors from sharing cores.
            let (by_domain, by_core) = (split(&cpus, ranks.len(), &SPLITS), split(&cpus, ranks.len(), &SPLITS[2..]));
            let parts = if !fits(&by_domain) && fits(&by_core) { by_core } else { by_domain };
            ranks.into_iter().zip(parts).for_each(|(rank, part)| shares[rank] = part);
        }
        Ok(shares)
    }

    fn judge(&self, ranks: Vec<Vec<Option<usize>>>, request: &Request) -> Plan {
        let actors = ranks.iter().map(Vec::len).sum::<usize>();
        let pinned: Vec<_> = ranks.iter().flatten().flatten().copied().collect();
        let used = self.within(&if pinned.is_empty() { request.masks.concat() } else { pinned });
        let shares_cores = actors > cores(&used);
        let mut warnings = Vec::new();
        if shares_cores {
            let indices: BTreeSet<_> = used.iter().map(|cpu| cpu.index).collect();
            let (list, plural) = (format_cpus(&Vec::from_iter(indices)), if cores(&used) == 1 { "" } else { "s" });
            warnings.push(format!(
                "{actors} actors share {} core{plural} (CPU list {list}) and will slow each other down. \
                 Run one actor per core",
                cores(&used)
            ));
        }
        if let Some(quota) = request.quota.filter(|quota| actors as f64 > quota.ceil()) {
            warnings.push(format!(
                "{actors} actors share a CPU quota of {quota:.1} cores and will be throttled. \
                 Use fewer threads or ranks, or raise the quota"
            ));
        }
        Plan { ranks, crowded: actors > used.len(), shares_cores, warnings }
    }
}

const DOMAINS: [Level; 3] = [|cpu| cpu.package, |cpu| cpu.numa, |cpu| cpu.cache];
const SPLITS: [Level; 4] = [|cpu| cpu.package, |cpu| cpu.numa, |cpu| cpu.core, |cpu| cpu.index];

fn cores(cpus: &[Cpu]) -> usize {
    count(cpus, |cpu| cpu.core)
}

fn parts(cpus: &[Cpu], level: Level) -> Vec<&[Cpu]> {
    cpus.chunk_by(|a, b| level(a) == level(b)).collect()
}

/// Divides CPUs among ranks at the highest level that has enough parts, so that no rank has pieces of two parts.
fn split(cpus: &[Cpu], ranks: usize, levels: &[Level]) -> Vec<Vec<Cpu>> {
    let Some((&level, below)) = levels.split_first() else { return vec![cpus.to_vec(); ranks] };
    let parts = parts(cpus, level);
    if ranks <= parts.len() {
        let start = |rank: usize| rank * parts.len() / ranks;
        return (0..ranks).map(|rank| parts[start(rank)..start(rank + 1)].concat()).collect();
    }
    // Every part gets one rank, and each further rank goes where it finds the most room.
    let sizes: Vec<_> = parts.iter().map(|part| cores(part)).collect();
    let mut counts = vec![1; parts.len()];
    for _ in parts.len()..ranks {
        let roomier = |i: usize, j: usize| sizes[i] * (counts[j] + 1) > sizes[j] * (counts[i] + 1);
        let roomiest = (0..parts.len()).fold(0, |best, i| if roomier(i, best) { i } else { best });
        counts[roomiest] += 1;
    }
    parts.iter().zip(counts).flat_map(|(part, ranks)| split(part, ranks, below)).collect()
}

/// Orders CPUs so that neighbours share as little as possible.
fn scatter(cpus: &[Cpu], levels: &[Level]) -> Vec<Cpu> {
    let Some((&level, below)) = levels.split_first() else { return fill_cores_first(cpus) };
    let parts: Vec<_> = parts(cpus, level).into_iter().map(|part| scatter(part, below)).collect();
    (0..cpus.len()).flat_map(|turn| parts.iter().filter_map(move |part| part.get(turn).copied())).collect()
}

/// Keeps the order, but puts every core's first hardware thread before any second one, and fast cores before slow.
fn fill_cores_first(cpus: &[Cpu]) -> Vec<Cpu> {
    let (mut ordered, mut taken) = (cpus.to_vec(), BTreeMap::new());
    ordered.sort_by_cached_key(|cpu| {
        (*taken.entry(cpu.core).and_modify(|count| *count += 1).or_insert(0), Reverse(cpu.speed))
    });
    ordered
}

/// Deals an explicit list of CPUs out to the ranks.
fn listed(list: &[usize], request: &Request) -> Result<Vec<Vec<Option<usize>>>, Error> {
    let ranks = request.masks.len().max(1);
    let threads = request.threads.unwrap_or((list.len() / ranks).clamp(1, MAX_THREADS));
    if list.len() < ranks * threads {
        return Err(Error::new(format!(
            "placement {list:?} is too short: it needs one CPU for each of the {} actors on this machine",
            ranks * threads
        )));
    }
    let deal = |(cpus, mask): (&[usize], &Vec<usize>)| match cpus.iter().find(|cpu| !mask.contains(cpu)) {
        Some(cpu) => Err(Error::new(format!(
            "placement names CPU {cpu}, but the process may only use [{}]. Choose among those, or widen its binding",
            format_cpus(mask)
        ))),
        None => Ok(cpus.iter().copied().map(Some).collect()),
    };
    list.chunks(threads).zip(&request.masks).map(deal).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two packages of four cores with two hardware threads, numbered as Linux does: CPU i and i + 8 share a core.
    fn machine() -> Machine {
        let cpu = |index| Cpu { core: index % 8, numa: index % 8 / 4, package: index % 8 / 4, ..Cpu::lone(index) };
        Machine::new((0..16).map(cpu).collect())
    }

    fn request(ranks: usize, threads: Option<usize>, placement: Placement) -> Request {
        Request::new(vec![(0..16).collect(); ranks], threads, placement)
    }

    fn cpus(request: &Request) -> Vec<Vec<usize>> {
        machine().plan(request).unwrap().ranks.into_iter().map(|rank| rank.into_iter().flatten().collect()).collect()
    }

    #[test]
    fn cores_fill_before_their_hardware_threads() {
        assert_eq!(cpus(&request(1, None, Placement::Compact)), [[0, 1, 2, 3, 4, 5, 6, 7]]);
        assert_eq!(cpus(&request(2, Some(5), Placement::Compact)), [[0, 1, 2, 3, 8], [4, 5, 6, 7, 12]]);
        assert_eq!(cpus(&request(1, Some(9), Placement::Scatter)), [[0, 4, 1, 5, 2, 6, 3, 7, 8]]);
    }

    #[test]
    fn ranks_that_share_a_mask_split_it_by_socket() {
        assert_eq!(cpus(&request(2, Some(2), Placement::Compact)), [[0, 1], [4, 5]]);
        assert_eq!(cpus(&request(3, None, Placement::Compact)), [vec![0, 1], vec![2, 3], vec![4, 5, 6, 7]]);
        for ranks in 1..=40 {
            let plan = machine().plan(&request(ranks, None, Placement::Compact)).unwrap();
            assert_eq!((plan.ranks.len(), plan.shares_cores, plan.crowded), (ranks, ranks > 8, ranks > 16));
            assert_eq!(plan.warnings.len(), usize::from(ranks > 8));
        }
    }

    #[test]
    fn fast_cores_come_first_and_slow_ones_weigh_less() {
        let cpu = |index| Cpu { speed: if index < 4 { 50 } else { 100 }, ..Cpu::lone(index) };
        let hybrid = Machine::new((0..6).map(cpu).collect());
        let plan = |ranks, threads, placement| hybrid.plan(&request(ranks, Some(threads), placement)).unwrap();
        for placement in [Placement::Compact, Placement::Scatter] {
            assert_eq!(plan(1, 3, placement.clone()).ranks, [[4, 5, 0].map(Some)]);
            assert_eq!(plan(2, 1, placement).ranks, [[Some(4)], [Some(5)]]);
        }
        assert_eq!(hybrid.speeds(&plan(1, 3, Placement::Compact), 0), [1.0, 1.0, 0.5]);
        assert_eq!(hybrid.speeds(&plan(1, 3, Placement::None), 0), [1.0; 3]);
        assert_eq!(hybrid.speeds(&plan(1, 7, Placement::Compact), 0), [1.0; 7]);
    }

    #[test]
    fn masks_and_quotas_are_respected() {
        let masked = Request::new(vec![vec![1, 9, 6], vec![3]], None, Placement::Compact);
        assert_eq!(cpus(&masked), [vec![1, 6], vec![3]]);
        assert_eq!(cpus(&Request { quota: Some(4.0), ..request(2, None, Placement::Compact) }), [[0, 1], [4, 5]]);
        assert_eq!(cpus(&Request { quota: Some(0.2), ..request(1, None, Placement::Compact) }), [[0]]);
        let throttled = Request { quota: Some(2.0), ..request(1, Some(3), Placement::None) };
        assert!(machine().plan(&throttled).unwrap().warnings[0].contains("quota"));
    }

    #[test]
    fn a_list_is_dealt_out_in_order_or_refused() {
        assert_eq!(cpus(&request(2, None, Placement::Cpus(vec![5, 1, 0, 7]))), [[5, 1], [0, 7]]);
        for (threads, list) in [(1, vec![16]), (2, vec![0]), (1, vec![])] {
            let error = machine().plan(&request(1, Some(threads), Placement::Cpus(list))).unwrap_err();
            assert!(error.to_string().contains("placement"));
        }
        assert!(machine().plan(&request(1, Some(0), Placement::Compact)).is_err());
    }
}
