//! Messages between nodes, batched for each pair of ranks.
//!
//! No thread is set aside for this, and no actor queues for MPI. Of those that wait, one is on duty and polls for all.
//! One that flushes while another is in MPI leaves its batches for that one to post. A batch is the time at which it
//! becomes visible, then for each message its receiver, its label and its values.

use std::collections::VecDeque;
use std::mem;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};

use parking_lot::Mutex;

use super::message::{Label, Message};
use super::pool::Pool;
use super::switchboard::Switchboard;
use crate::Failure;
use crate::alarm::{Alarm, Origin};
use crate::clock::real;
use crate::world::Post;

/// In place of a time: the batch is a failure's status and the bytes of its message.
const ALARM: u64 = u64::MAX;

pub(crate) struct Network {
    /// For each rank, what this rank's actors have sent it since the last flush by any of them.
    staged: Vec<Mutex<Vec<f64>>>,
    /// The ranks whose batches are to be posted.
    flushed: Mutex<Vec<usize>>,
    office: Mutex<Office>,
    /// Whether a waiting actor is on duty.
    attended: AtomicBool,
    /// In nanoseconds.
    delay: u64,
}

/// What only one thread at a time may use.
struct Office {
    post: Box<dyn Post>,
    delayed: VecDeque<Vec<f64>>,
    pool: Pool,
}

impl Network {
    pub fn new(post: Box<dyn Post>, ranks: usize, delay_seconds: f64, board: &Switchboard) -> Self {
        Self {
            staged: (0..ranks).map(|_| Mutex::default()).collect(),
            flushed: Mutex::default(),
            attended: false.into(),
            office: Mutex::new(Office { post, delayed: VecDeque::new(), pool: board.pool_of_network() }),
            delay: (delay_seconds * 1e9) as u64,
        }
    }

    pub(super) fn stage(&self, rank: usize, receiver: usize, label: Label, values: &[f64]) {
        let mut batch = self.staged[rank].lock();
        if batch.is_empty() {
            batch.push(0.0);
        }
        batch.extend([receiver as u64, label.pack()].map(f64::from_bits));
        batch.extend_from_slice(values);
    }

    /// Has what is staged for these ranks posted, unless another actor has meanwhile.
    pub(super) fn flush(&self, ranks: &[usize]) {
        self.flushed.lock().extend_from_slice(ranks);
        self.post_flushed();
    }

    /// Whoever leaves the office comes here, so nothing that was flushed meanwhile is left behind.
    fn post_flushed(&self) {
        loop {
            // Either the actor that flushed finds the office free, or the one that left it finds the ranks.
            fence(SeqCst);
            if self.flushed.lock().is_empty() {
                return;
            }
            let Some(mut office) = self.office.try_lock() else { return };
            let visible = if self.delay > 0 { real::now() + self.delay } else { 0 };
            let next = || self.flushed.lock().pop();
            while let Some(rank) = next() {
                let mut staged = self.staged[rank].lock();
                if !staged.is_empty() {
                    let mut batch = mem::replace(&mut *staged, office.post.blank());
                    drop(staged);
                    batch[0] = f64::from_bits(visible);
                    office.post.send(rank, batch);
                }
            }
        }
    }

    pub(super) fn is_attended(&self) -> bool {
        self.attended.load(Relaxed)
    }

    /// Puts the caller on duty, unless another actor is.
    pub(super) fn attend(&self) -> bool {
        !self.is_attended() && !self.attended.swap(true, SeqCst)
    }

    /// For an actor that stops waiting, and was on duty or asleep: sees to it that a sleeper takes over.
    pub(super) fn relieve(&self, was_on_duty: bool, board: &Switchboard) {
        if was_on_duty {
            self.attended.store(false, Relaxed);
        }
        fence(SeqCst);
        if !self.is_attended() {
            board.wake_one();
        }
    }

    /// Moves the traffic on and delivers what has arrived, unless another thread is at it.
    pub fn poll(&self, board: &Switchboard, alarm: &Alarm) {
        let Some(mut office) = self.office.try_lock() else { return };
        while let Some(batch) = office.post.poll() {
            match batch[0].to_bits() {
                0 => office.deliver(batch, board),
                ALARM => {
                    let bytes: Vec<u8> = batch[1..].iter().map(|&byte| byte as u8).collect();
                    alarm.raise(&Failure::new(bytes[0], String::from_utf8_lossy(&bytes[1..])), Origin::AnotherRank);
                    board.wake_rank();
                }
                visible => {
                    let place = office.delayed.partition_point(|earlier| earlier[0].to_bits() <= visible);
                    office.delayed.insert(place, batch);
                }
            }
        }
        while office.delayed.front().is_some_and(|batch| batch[0].to_bits() <= real::now())
            && let Some(batch) = office.delayed.pop_front()
        {
            office.deliver(batch, board);
        }
        drop(office);
        self.post_flushed();
    }

    /// Tells every other rank of a failure.
    pub fn sound_alarm(&self, own_rank: usize, failure: &Failure) {
        let bytes = [failure.status()].into_iter().chain(failure.message().bytes());
        let batch: Vec<f64> = [f64::from_bits(ALARM)].into_iter().chain(bytes.map(f64::from)).collect();
        let post = &mut self.office.lock().post;
        (0..self.staged.len()).filter(|&rank| rank != own_rank).for_each(|rank| post.send(rank, batch.clone()));
    }

    /// Runs `last_words` while no other thread can call MPI.
    pub fn silence(&self, last_words: impl FnOnce()) {
        let _office = self.office.lock();
        last_words();
    }

    /// Declares that this rank has finished, and tells whether all have.
    pub fn all_finished(&self) -> bool {
        self.office.lock().post.all_finished()
    }
}

impl Office {
    fn deliver(&mut self, batch: Vec<f64>, board: &Switchboard) {
        let mut rest = &batch[1..];
        while let [receiver, label, tail @ ..] = rest {
            let label = Label::unpack(label.to_bits());
            let (values, tail) = tail.split_at(label.length);
            board.deliver(receiver.to_bits() as usize, Message::copy(label, &mut self.pool, values));
            rest = tail;
        }
        self.post.recycle(batch);
    }
}
