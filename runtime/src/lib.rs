//! The runtime of macrohdg.
