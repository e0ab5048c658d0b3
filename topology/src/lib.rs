//! The topology of macrohdg.
