//! Tests that use the built command as a user would. They are one target, so that it is linked once.

mod command_line;
mod examples;
mod faults;
mod grids;
mod input;
mod manual;
mod profiling;
mod results;
mod study;
mod support;
mod topology;
