//! What makes two cases the same problem, so that a checkpoint of one may continue as the other.

use std::collections::BTreeMap;

use super::{Case, Choice, Coefficient, Equation, MeshSource, Physics, Place, Selection, SourceTerm, Velocity};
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
        if self.mesh.is_axisymmetric {
            identity.set("mesh.axisymmetric", true);
        }
        if self.variables[0].name.is_some() {
            identity.set("variable", Vec::from_iter(self.variables.iter().map(Physics::symbol)).join(", "));
        }
        self.variables.iter().for_each(|physics| identity.physics(physics, self.time.is_some()));
        if let Some(time) = &self.time {
            match time.tolerance {
                Some(tolerance) => identity.set("time.tolerance", format!("{tolerance:?}")),
                None => identity.set("time.step", format!("{:?}", time.step)),
            }
            identity.set("time.order", time.order);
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

    fn physics(&mut self, physics: &'a Physics, is_transient: bool) {
        let table = physics.table();
        self.set(format!("{table}.form"), physics.form.name());
        self.equation(&table, &physics.equation);
        if let Some(bounds) = physics.bounds {
            self.set(format!("{table}.bounds"), format!("{:?}", [bounds.low, bounds.high]));
        }
        for (key, default) in [("reaction", "0.0"), ("capacity", "1.0"), ("source", "0.0")] {
            self.values.entry(format!("{table}.{key}")).or_insert_with(|| default.to_owned());
        }
        let key = |list: &str, index: usize| format!("{}.{index}", physics.list(list));
        for (index, region) in physics.regions.iter().enumerate() {
            self.selection(&key("region", index), &region.selection);
            self.equation(&key("region", index), &region.equation);
        }
        let interfaces =
            physics.interfaces.iter().enumerate().map(|(index, one)| (key("interface", index), &one.entry));
        for (key, entry) in
            physics.boundaries.iter().enumerate().map(|(index, one)| (key("boundary", index), one)).chain(interfaces)
        {
            self.selection(&key, &entry.selection);
            entry.data().into_iter().for_each(|(name, datum)| self.formulas(&format!("{key}.{name}"), [datum]));
            if entry.is_impermeable {
                self.set(format!("{key}.impermeable"), true);
            }
        }
        for (key, supply) in physics.supplies.iter().enumerate().map(|(index, one)| (key("supply", index), one)) {
            self.formulas(&format!("{key}.rate"), [&supply.rate]);
            match &supply.place {
                Place::Points(points) => {
                    self.set(format!("{key}.at"), format!("{:?}", Vec::from_iter(points.iter().map(|at| &at.0))))
                }
                Place::Cells(cells) => self.selection(&key, cells),
            }
        }
        if is_transient {
            self.formulas(
                &format!("{}.initial", if physics.name.is_some() { &table } else { "time" }),
                [&physics.initial],
            );
        }
        if physics.is_manufactured() {
            self.formulas(&format!("{table}.exact"), &physics.equation.exact);
            for (index, region) in physics.regions.iter().enumerate() {
                self.formulas(&format!("{}.exact", key("region", index)), &region.equation.exact);
            }
        }
    }

    fn equation(&mut self, table: &str, equation: &'a Equation) {
        self.formulas(&format!("{table}.diffusivity"), equation.diffusivity.iter().flat_map(|tensor| &tensor.values));
        self.formulas(&format!("{table}.velocity"), equation.velocity.iter().flat_map(Velocity::coefficients));
        if let Some(Velocity::Flux { of, .. }) = &equation.velocity {
            self.set(format!("{table}.velocity.flux"), of);
        }
        self.formulas(&format!("{table}.storage"), &equation.storage);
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
