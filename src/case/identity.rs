//! What makes two cases the same problem, so that a checkpoint of one may continue as the other.

use std::collections::BTreeMap;

use super::{Case, Choice, Coefficient, Components, Equation, MeshSource, Selection, SourceTerm};
use crate::expression;

impl Case {
    /// All that decides the solution at a given time, as sorted (dotted key, value) pairs.
    ///
    /// Layout, spelling and defaults that are written out make no difference. Field files count by their contents;
    /// those of a mesh file are for the caller to add. The end time and the settings of solver, runtime and output are
    /// left out, as are definitions that only they use.
    pub fn identity(&self) -> Vec<(String, String)> {
        let mut identity = Identity::default();
        if let MeshSource::Box { cubes, lower, upper } = &self.mesh.source {
            identity.set("mesh.box", format!("{cubes:?}"));
            identity.set("mesh.lower", format!("{lower:?}"));
            identity.set("mesh.upper", format!("{upper:?}"));
        }
        identity.set("mesh.scale", format!("{:?}", self.mesh.scale));
        identity.set("mesh.refine", self.mesh.refine);
        identity.formulas("mesh.refine_where", &self.mesh.refine_where);
        for (index, [first, second]) in self.mesh.periodic.iter().enumerate() {
            identity.set(format!("mesh.periodic.{index}"), format!("{first}, {second}"));
        }
        identity.set("discretization.m", self.discretization.m);
        identity.set("discretization.p", self.discretization.p);
        identity.set("discretization.flux", self.discretization.flux.name());
        identity.set("discretization.supg", self.discretization.supg);
        identity.set("equation.form", self.form.name());
        identity.equation("equation", &self.equation);
        if let Some(bounds) = self.bounds {
            identity.set("equation.bounds", format!("{:?}", [bounds.low, bounds.high]));
        }
        for (key, default) in [("reaction", "0.0"), ("capacity", "1.0"), ("source", "0.0")] {
            identity.values.entry(format!("equation.{key}")).or_insert_with(|| default.to_owned());
        }
        for (index, region) in self.regions.iter().enumerate() {
            identity.selection(&format!("region.{index}"), &region.selection);
            identity.equation(&format!("region.{index}"), &region.equation);
        }
        for (index, boundary) in self.boundaries.iter().enumerate() {
            identity.selection(&format!("boundary.{index}"), &boundary.selection);
            for (key, data) in boundary.data() {
                identity.formulas(&format!("boundary.{index}.{key}"), [data]);
            }
            if boundary.is_impermeable {
                identity.set(format!("boundary.{index}.impermeable"), true);
            }
        }
        if let Some(time) = &self.time {
            match time.tolerance {
                Some(tolerance) => identity.set("time.tolerance", format!("{tolerance:?}")),
                None => identity.set("time.step", format!("{:?}", time.step)),
            }
            identity.set("time.order", time.order);
            identity.formulas("time.initial", [&time.initial]);
        }
        if self.is_manufactured() {
            identity.formulas("equation.exact", &self.equation.exact);
            for (index, region) in self.regions.iter().enumerate() {
                identity.formulas(&format!("region.{index}.exact"), &region.equation.exact);
            }
        }
        identity.definitions(&self.document.definitions);
        let complete = |value: String| self.document.fields.iter().fold(value, |value, field| field.complete(&value));
        identity.values.into_iter().map(|(key, value)| (key, complete(value))).collect()
    }
}

#[derive(Default)]
struct Identity<'a> {
    values: BTreeMap<String, String>,
    /// Names that the formulas so far mention.
    names: Vec<&'a str>,
}

impl<'a> Identity<'a> {
    fn set(&mut self, key: impl Into<String>, value: impl ToString) {
        self.values.insert(key.into(), value.to_string());
    }

    fn formulas(&mut self, key: &str, coefficients: impl IntoIterator<Item = &'a Coefficient>) {
        let texts: Vec<_> = coefficients.into_iter().map(|coefficient| coefficient.canonical.as_str()).collect();
        self.names.extend(texts.iter().flat_map(|text| expression::names(text)));
        if !texts.is_empty() {
            self.set(key, texts.join(", "));
        }
    }

    fn equation(&mut self, table: &str, equation: &'a Equation) {
        let values = |components: &'a Option<Components>| components.iter().flat_map(|components| &components.values);
        self.formulas(&format!("{table}.diffusivity"), values(&equation.diffusivity));
        self.formulas(&format!("{table}.velocity"), values(&equation.velocity));
        self.formulas(&format!("{table}.reaction"), &equation.reaction);
        self.formulas(&format!("{table}.capacity"), &equation.capacity);
        match &equation.source {
            Some(SourceTerm::Given(source)) => self.formulas(&format!("{table}.source"), [source]),
            Some(SourceTerm::Manufactured(_)) => self.set(format!("{table}.source"), "manufactured"),
            None => {}
        }
    }

    fn selection(&mut self, entry: &str, selection: &'a Selection) {
        let groups: Vec<_> = selection.on.iter().map(|group| group.text.as_str()).collect();
        self.set(format!("{entry}.on"), groups.join(", "));
        self.formulas(&format!("{entry}.where"), &selection.condition);
    }

    /// Adds the definitions that the formulas use, directly or through others.
    fn definitions(&mut self, definitions: &'a BTreeMap<String, Coefficient>) {
        while let Some(name) = self.names.pop() {
            let key = format!("define.{name}");
            if !self.values.contains_key(&key) {
                self.formulas(&key, definitions.get(name));
            }
        }
    }
}
