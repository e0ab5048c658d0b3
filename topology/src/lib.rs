//! The machine as plain data, plans that place threads on it, and pinning.

mod cpu_list;
mod error;
mod limits;
mod placement;

pub use cpu_list::format_cpus;
pub use error::Error;
pub use limits::{available_memory, cpu_quota, peak_memory};
pub use placement::Placement;
