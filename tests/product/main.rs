//! Tests that use the built command as a user would. They are one target, so that it is linked once.

mod command_line;
mod examples;
mod grids;
mod input;
mod manual;
mod results;
mod study;
mod support;
mod topology;
