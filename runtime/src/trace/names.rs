//! The runtime's own spans.

/// The name of the span in which an actor waits for others.
pub const WAIT: &str = "wait";
pub(crate) const SEND: &str = "send";
/// The name of the span in which a rank's main thread waits for its actors.
pub const ACTORS: &str = "actors";
/// The names of the runtime's spans within an actor. Time in them is not useful work.
pub const COMMUNICATION: [&str; 5] = [WAIT, SEND, "reduce", "gather", "exchange"];
