//! The machine as plain data, plans that place threads on it, and pinning.
//!
//! A [`Machine`] is the one that the process runs on, or one that a description names. [`Machine::plan`] maps it and
//! a [`Request`] to a [`Plan`], which is a value that can be printed and tested. Each thread then calls [`pin`].
//!
//! ```
//! use macrohdg_topology::{Machine, Placement, Request, allowed_cpus, pin};
//!
//! let plan = Machine::current().plan(&Request::new(vec![allowed_cpus()], None, Placement::Compact))?;
//! std::thread::scope(|scope| {
//!     for &cpu in plan.ranks[0].iter().flatten() {
//!         scope.spawn(move || pin(cpu).map(|()| assert_eq!(allowed_cpus(), [cpu])));
//!     }
//! });
//! # Ok::<(), macrohdg_topology::Error>(())
//! ```
//!
//! Without the feature `hwloc`, the machine is read from Linux's `/sys` and descriptions are refused.

mod affinity;
mod cpu;
mod cpu_list;
mod error;
#[cfg(feature = "hwloc")]
mod hwloc;
mod kind;
mod launch;
mod limits;
mod machine;
mod placement;
mod plan;
mod sysfs;

pub use affinity::{allowed_cpus, pin};
pub use cpu::Cpu;
pub use cpu_list::format_cpus;
pub use error::Error;
pub use limits::{available_memory, cpu_quota, peak_memory, preempted_seconds, process_limit};
pub use machine::Machine;
pub use placement::Placement;
pub use plan::{Plan, Request};
