//! Things that are made from all actors' data, once on each rank.

use std::sync::Arc;

use macrohdg_runtime::Actor;

use crate::Result;

/// Collective. Each rank's first actor calls `make` with every actor's `values`, in order, and its rank shares the result.
pub fn pooled<T: Send + Sync + 'static>(
    actor: &mut Actor,
    values: &[f64],
    make: impl FnOnce(Vec<Vec<f64>>) -> Result<T>,
) -> Result<Arc<T>> {
    let leaders = actor.shape().iter().flatten().scan(0, |next, &actors| Some(std::mem::replace(next, *next + actors)));
    let copies = leaders.map(|leader| (leader, values.to_vec())).collect();
    let parts = actor.exchange(copies)?.into_iter().map(|(_, part)| part).collect();
    Ok(actor.share(|| Ok(make(parts)?))?)
}
