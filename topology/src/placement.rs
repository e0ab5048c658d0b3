//! The policy that maps actors to CPUs.

use std::{fmt, str::FromStr};

use crate::{Error, cpu_list};

/// Where the actors of a rank go, among the CPUs that the rank may use.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Placement {
    /// On neighbouring cores, which share the most cache.
    #[default]
    Compact,
    /// Spread over packages, NUMA nodes and caches, which gives the most memory bandwidth.
    Scatter,
    /// Not pinned: the operating system moves them.
    None,
    /// The actors of a machine take these CPUs in order, rank after rank.
    Cpus(Vec<usize>),
}

impl fmt::Display for Placement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Compact => f.write_str("compact"),
            Self::Scatter => f.write_str("scatter"),
            Self::None => f.write_str("none"),
            Self::Cpus(cpus) => write!(f, "{cpus:?}"),
        }
    }
}

impl FromStr for Placement {
    type Err = Error;

    /// Reads `compact`, `scatter`, `none`, or a list of CPUs such as `0,2,4-7` or `[1, 0]`.
    fn from_str(text: &str) -> Result<Self, Error> {
        match text.trim().to_lowercase().as_str() {
            "compact" => Ok(Self::Compact),
            "scatter" => Ok(Self::Scatter),
            "none" => Ok(Self::None),
            list => cpu_list::parse(list.trim_matches(['[', ']'])).map(Self::Cpus).ok_or_else(|| {
                Error::new(format!(
                    "\"{text}\" is not a placement: use compact, scatter, none, or a list of CPUs such as 0,2,4-7"
                ))
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_what_it_prints() {
        for placement in [Placement::Compact, Placement::Scatter, Placement::None, Placement::Cpus(vec![3, 0, 1])] {
            assert_eq!(placement.to_string().parse(), Ok(placement));
        }
        for text in ["", "[]", "close", "3-1", "0-99999999999"] {
            assert!(text.parse::<Placement>().is_err(), "{text}");
        }
    }
}
