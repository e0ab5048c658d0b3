//! The figures that tell how well a job used its actors.

use std::collections::BTreeMap;

use super::{Total, Trace, Track, WAIT};

/// The efficiencies of the POP centre of excellence, for one part of a run. Each is from 0 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Efficiency {
    /// The most seconds that any actor spent in this part.
    pub elapsed: f64,
    /// The most seconds of useful work that any actor did in it.
    pub most_useful: f64,
    /// The actors' mean seconds of useful work.
    pub mean_useful: f64,
}

impl Efficiency {
    /// Mean over greatest useful time.
    pub fn load_balance(&self) -> f64 {
        ratio(self.mean_useful, self.most_useful)
    }

    /// Greatest useful time over elapsed time: the rest is lost to transfers and to actors taking turns.
    pub fn communication(&self) -> f64 {
        ratio(self.most_useful, self.elapsed)
    }

    /// The product of the other two.
    pub fn parallel(&self) -> f64 {
        ratio(self.mean_useful, self.elapsed)
    }
}

/// How far the messages of one phase travelled behind other work.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Overlap {
    /// The span in which they were received.
    pub phase: String,
    /// How many they are.
    pub messages: usize,
    /// The sum of their sizes.
    pub bytes: u64,
    /// The sum of their seconds from being sent to being seen.
    pub flight: f64,
    /// The part of that in which their receivers were waiting.
    pub exposed: f64,
}

impl Overlap {
    /// The share of the flight in which the receivers had work to do.
    pub fn hidden(&self) -> f64 {
        ratio(self.flight - self.exposed, self.flight)
    }
}

impl Trace {
    /// The efficiencies of the part of the run whose totals are `wanted`.
    pub fn efficiency(&self, wanted: impl Fn(&Total) -> bool) -> Efficiency {
        let (mut efficiency, actors) = (Efficiency::default(), self.actors().count() as f64);
        for track in self.actors() {
            let useful = track.seconds(|total| wanted(total) && total.is_useful());
            efficiency.elapsed = efficiency.elapsed.max(track.seconds(&wanted));
            efficiency.most_useful = efficiency.most_useful.max(useful);
            efficiency.mean_useful += useful / actors;
        }
        efficiency
    }

    /// The overlap in each phase that receives messages, in the order of their names.
    pub fn overlap(&self) -> Vec<Overlap> {
        let waits: Vec<_> = self.tracks.iter().map(Waits::of).collect();
        let mut phases = BTreeMap::<_, Overlap>::new();
        for message in &self.messages {
            let overlap = phases.entry(&message.phase).or_default();
            overlap.messages += 1;
            overlap.bytes = overlap.bytes.saturating_add(message.bytes);
            overlap.flight += message.arrived - message.sent;
            overlap.exposed += waits[message.to].until(message.arrived) - waits[message.to].until(message.sent);
        }
        phases.into_iter().map(|(phase, overlap)| Overlap { phase: phase.clone(), ..overlap }).collect()
    }
}

/// The start and the length of each wait of a track, and the sum of those before it.
struct Waits(Vec<(f64, f64, f64)>);

impl Waits {
    fn of(track: &Track) -> Self {
        let waits = track.spans.iter().filter(|span| span.name == WAIT).scan(0.0, |sum, span| {
            let length = span.end - span.start;
            Some((span.start, length, std::mem::replace(sum, *sum + length)))
        });
        Self(waits.collect())
    }

    /// The seconds of waiting before `time`.
    fn until(&self, time: f64) -> f64 {
        let begun = &self.0[..self.0.partition_point(|&(start, ..)| start <= time)];
        begun.last().map_or(0.0, |&(start, length, earlier)| earlier + length.min(time - start))
    }
}

/// Nothing is lost where there is nothing to lose.
fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { (part / whole).clamp(0.0, 1.0) } else { 1.0 }
}

#[cfg(test)]
mod tests {
    use crate::trace::merge::example;

    #[test]
    fn efficiencies_follow_their_definitions() {
        let run = example().efficiency(|_| true);
        assert_eq!([run.load_balance(), run.communication(), run.parallel()], [7.0 / 8.0, 0.8, 0.7]);
        let product = example().efficiency(|total| total.is_within("product"));
        assert_eq!([product.elapsed, product.communication()], [8.0, 1.0]);
    }

    #[test]
    fn only_the_wait_during_a_flight_is_exposed() {
        let [overlap] = &example().overlap()[..] else { panic!("one phase receives") };
        assert_eq!((&*overlap.phase, overlap.bytes, overlap.flight, overlap.hidden()), ("product", 80, 4.0, 0.75));
    }
}
