//! From Python's values to those of a case.

use std::sync::Arc;

use macrohdg::{Value, host};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyByteArray, PyDict, PyFloat, PyInt, PyList, PyString};

use crate::Link;

/// The Python half has left only plain values, lists, dicts, and functions of its own class.
pub fn convert(value: &Bound<PyAny>, link: &Arc<Link>) -> PyResult<Value> {
    Ok(if let Ok(table) = value.cast::<PyDict>() {
        host::table(
            table.iter().map(|(key, item)| Ok((key.extract()?, convert(&item, link)?))).collect::<PyResult<_>>()?,
        )
    } else if let Ok(list) = value.cast::<PyList>() {
        list.iter().map(|item| convert(&item, link)).collect::<PyResult<Vec<_>>>()?.into()
    } else if value.is_instance_of::<PyBool>() {
        value.extract::<bool>()?.into()
    } else if value.is_instance_of::<PyInt>() {
        value.extract::<i32>().map_or_else(|_| value.extract::<f64>().map(Value::from), |small| Ok(small.into()))?
    } else if value.is_instance_of::<PyFloat>() {
        value.extract::<f64>()?.into()
    } else if value.is_instance_of::<PyString>() {
        value.extract::<String>()?.into()
    } else {
        function(value.clone().unbind(), value.getattr("uses_time")?.extract()?, Arc::clone(link))
    })
}

fn function(function: Py<PyAny>, uses_time: bool, link: Arc<Link>) -> Value {
    let call = move |py: Python, coordinates: [&[f64]; 3], time: f64, out: &mut [f64]| {
        let values = function.call1(py, (PyByteArray::new(py, bytemuck::cast_slice(&coordinates.concat())), time))?;
        bytemuck::cast_slice_mut(out).copy_from_slice(values.extract::<&[u8]>(py)?);
        PyResult::Ok(())
    };
    host::function(uses_time, move |coordinates, time, out| {
        Python::attach(|py| {
            call(py, coordinates, time, out).map_err(|exception| {
                let message = format!("a function of the case has raised {exception}");
                link.fail(exception);
                message
            })
        })
    })
}
