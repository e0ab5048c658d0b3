//! Records that travel to an actor which their key names, so that no actor needs a table of the whole job.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use bytemuck::Pod;
use macrohdg_runtime::{Actor, Packet};

use crate::Result;

/// Spreads the bits of a key over all 64: the last step of SplitMix64.
pub fn mix(key: u64) -> u64 {
    let key = (key ^ key >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let key = (key ^ key >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    key ^ key >> 31
}

/// The actor that keeps the records with this key.
pub fn home(key: u64, actors: usize) -> usize {
    ((u128::from(mix(key)) * actors as u128) >> 64) as usize
}

/// The numbers below `count`, in one even slab for each actor.
#[derive(Clone, Copy, Debug)]
pub struct Slabs {
    pub count: usize,
    pub actors: usize,
}

impl Slabs {
    pub fn of(self, actor: usize) -> Range<usize> {
        (actor * self.count).div_ceil(self.actors)..((actor + 1) * self.count).div_ceil(self.actors)
    }

    pub fn holder(self, number: usize) -> usize {
        number * self.actors / self.count
    }
}

/// Collective. Takes each record to the actor that comes with it. Gives this actor's, in the order of their senders.
pub fn route<T: Pod>(actor: &mut Actor, records: impl IntoIterator<Item = (usize, T)>) -> Result<Vec<T>> {
    if actor.count() == 1 {
        return Ok(records.into_iter().map(|(_, record)| record).collect());
    }
    let received = actor.deliver(by_actor(records).into_iter().map(|(peer, records)| (peer, Packet::of(&records))))?;
    Ok(joined(&received))
}

/// Collective. Puts each question to the actor that comes with it, and gives the answers in the same order.
///
/// `answer` gets all the questions to this actor at once, in the order of their senders, and answers each.
pub fn ask<Q: Pod, A: Pod>(
    actor: &mut Actor,
    questions: impl IntoIterator<Item = (usize, Q)>,
    answer: impl FnOnce(&[Q]) -> Result<Vec<A>>,
) -> Result<Vec<A>> {
    if actor.count() == 1 {
        return answer(&route(actor, questions)?);
    }
    let asked = by_actor(questions.into_iter().zip(0_u32..).map(|((peer, question), place)| (peer, (question, place))));
    let packet = |asked: &[(Q, u32)]| Packet::of(&Vec::from_iter(asked.iter().map(|&(question, _)| question)));
    let received = actor.deliver(asked.iter().map(|(&peer, asked)| (peer, packet(asked))))?;
    let (own_answers, mut first) = (answer(&joined(&received))?, 0);
    for (peer, packet) in received {
        let count = packet.read().take::<Q>().len();
        actor.send_packet(peer, &Packet::of(&own_answers[first..first + count]));
        first += count;
    }
    actor.flush();
    let mut answers = vec![A::zeroed(); asked.values().map(Vec::len).sum()];
    for (peer, asked) in asked {
        actor.receive_packet(peer, |mut packet| {
            asked.iter().zip(packet.take()).for_each(|(&(_, place), &answer)| answers[place as usize] = answer);
        })?;
    }
    Ok(answers)
}

/// Collective within the rank. The values of all its actors, which are not copied, and this actor's place among them.
pub fn pool<T: Send + Sync + 'static>(actor: &mut Actor, value: T) -> Result<(Arc<Vec<T>>, usize)> {
    let (id, values) = (actor.id(), actor.collect(value)?);
    let (values, first) = &*actor.share(|| Ok((Arc::new(values.unwrap_or_default()), id)))?;
    Ok((Arc::clone(values), id - first))
}

/// Collective. Returns once every actor has come here.
pub fn barrier(actor: &mut Actor) -> Result<()> {
    Ok(actor.sum(&mut [0.0])?)
}

/// The number of ranks in the job.
pub fn rank_count(actor: &Actor) -> usize {
    actor.shape().iter().map(Vec::len).sum()
}

/// Collective. The words of the first actor that has any, for a message.
pub fn first_words(actor: &mut Actor, own: Option<String>) -> Result<Option<String>> {
    let all = actor.all_gather_packets(&Packet::of(own.unwrap_or_default().as_bytes()))?;
    let first = all.iter().map(|packet| packet.read().take()).find(|bytes| !bytes.is_empty());
    Ok(first.map(|bytes| String::from_utf8_lossy(bytes).into_owned()))
}

fn by_actor<T>(records: impl IntoIterator<Item = (usize, T)>) -> BTreeMap<usize, Vec<T>> {
    let mut lists = BTreeMap::<_, Vec<_>>::new();
    records.into_iter().for_each(|(peer, record)| lists.entry(peer).or_default().push(record));
    lists
}

fn joined<T: Pod>(packets: &[(usize, Packet)]) -> Vec<T> {
    Vec::from_iter(packets.iter().map(|(_, packet)| packet.read().take::<T>())).concat()
}

#[cfg(test)]
mod tests {
    use macrohdg_runtime::{Job, Options};

    use super::*;

    #[test]
    fn slabs_hold_each_number_once() {
        for slabs in [(0, 3), (2, 5), (17, 4), (96, 96)].map(|(count, actors)| Slabs { count, actors }) {
            let held = (0..slabs.actors).flat_map(|actor| slabs.of(actor).map(move |number| (number, actor)));
            assert!(held.eq((0..slabs.count).map(|number| (number, slabs.holder(number)))));
        }
    }

    #[test]
    fn each_question_gets_its_own_answer_from_its_own_actor() {
        let run = Job::local().run(&Options::with_threads(5), |actor| {
            let (me, keys) = (actor.id(), 0..7 * actor.id() as u64);
            let answer = |keys: &[u64]| Ok(keys.iter().map(|&key| [3 * key, me as u64]).collect());
            let answers = ask(actor, keys.clone().map(|key| (home(key, 5), key)), answer)?;
            assert!(answers.into_iter().eq(keys.map(|key| [3 * key, home(key, 5) as u64])));
            Ok(route(actor, [(2, me)])?)
        });
        assert_eq!(run.unwrap()[2], [0, 1, 2, 3, 4]);
    }
}
