//! Tests that use the built command as a user would. They are one target, so that it is linked once.

mod accuracy;
mod adapt;
mod cases;
mod command_line;
mod examples;
mod faults;
mod formats;
mod grids;
mod input;
mod library;
mod manual;
mod physics;
mod planning;
mod profiling;
mod quota;
mod results;
mod solvers;
mod stretched;
mod study;
mod support;
mod thin;
mod topology;
mod transient;
mod trust;
mod trust_in_time;
mod unshared;
