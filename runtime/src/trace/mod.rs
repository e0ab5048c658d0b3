//! Traces of a job.

pub(crate) fn is_recording() -> bool {
    false
}
pub(crate) fn begin_run() {}
pub(crate) fn on_track<T>(_: usize, work: impl FnOnce() -> T) -> T {
    work()
}
pub(crate) fn sent(_: usize, _: usize) {}
pub(crate) fn received(_: usize, _: u64) {}
