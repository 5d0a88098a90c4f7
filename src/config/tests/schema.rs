//! The JSON Schema and the reference page say what the reader does.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::*;

/// An object of the schema, and a valid config that has one at `pointer`.
struct Place {
    schema: Value,
    config: Value,
    pointer: &'static str,
}

impl Place {
    fn all() -> Vec<Self> {
        let root: Value = serde_json::from_str(SCHEMA).unwrap();
        let config = json!({
            "sketch": {"d": 3, "m": 26, "k": 2},
            "colour": {},
            "switches": {"s": {"address": "p4runtime://h", "tls": {"ca": "ca.pem"}}},
            "taps": {
                "A": {"switch": "s", "port": 2, "direction": "egress"},
                "B": {"switch": "s", "port": 3, "direction": "ingress"},
            },
            "segments": {"core": {"upstream": ["A"], "downstream": ["B"], "except": [{"proto": "tcp"}]}},
        });
        let host = |address| json!({"address": address, "interface": "eth0"});
        let hosts = json!({"a": host("p4runtime://10.0.0.1"), "b": host("p4runtime://10.0.0.2")});
        let expected = json!([{"host": "a"}]);
        let fleet = json!({"sketch": config["sketch"], "hosts": hosts, "expected_drops": expected});
        let planned = json!({"sketch": {"victims": 10}});
        let place = |(definition, config, pointer): (&str, &Value, _)| {
            let mut schema = root.pointer(definition).unwrap().clone();
            for property in schema["properties"].as_object_mut().unwrap().values_mut() {
                if let Some(target) = property["$ref"].as_str() {
                    let shared = root.pointer(&target[1..]).unwrap().as_object().unwrap();
                    property.as_object_mut().unwrap().extend(shared.clone());
                }
            }
            Self {
                schema,
                config: config.clone(),
                pointer,
            }
        };
        [
            ("", &config, ""),
            ("/definitions/sized", &config, "/sketch"),
            ("/definitions/planned", &planned, "/sketch"),
            ("/definitions/colour", &config, "/colour"),
            ("/definitions/switch", &config, "/switches/s"),
            ("/definitions/tls", &config, "/switches/s/tls"),
            ("/definitions/tap", &config, "/taps/B"),
            ("/definitions/segment", &config, "/segments/core"),
            ("/definitions/rule", &config, "/segments/core/except/0"),
            ("/definitions/host", &fleet, "/hosts/a"),
            ("/definitions/expected_drop", &fleet, "/expected_drops/0"),
        ]
        .map(place)
        .into()
    }

    fn properties(&self) -> &serde_json::Map<String, Value> {
        self.schema["properties"].as_object().unwrap()
    }

    /// Reads the config with `key` set to `value`, or removed.
    fn with(&self, key: &str, value: Option<Value>) -> Result<Config, String> {
        let mut config = self.config.clone();
        let object = config
            .pointer_mut(self.pointer)
            .unwrap()
            .as_object_mut()
            .unwrap();
        match value {
            Some(value) => object.insert(key.into(), value),
            None => object.remove(key),
        };
        Config::parse("test.json", &config.to_string()).map_err(|error| error.to_string())
    }
}

#[test]
fn the_schema_has_the_keys_of_the_reader() {
    let places = Place::all();
    let same_section = places.chunk_by(|a, b| a.pointer == b.pointer);
    let in_schema: Vec<BTreeSet<&str>> = same_section
        .map(|forms| {
            forms
                .iter()
                .flat_map(|form| form.properties().keys().map(String::as_str))
                .collect()
        })
        .collect();
    let in_reader = Vec::from_iter(
        keys::SECTIONS
            .iter()
            .map(|(_, keys)| BTreeSet::from_iter(keys.iter().copied())),
    );
    assert_eq!(in_schema, in_reader);
}

#[test]
fn the_schema_has_the_choices_of_the_reader() {
    fn names(all: &[impl ToString]) -> Value {
        all.iter().map(ToString::to_string).collect()
    }
    let root: Value = serde_json::from_str(SCHEMA).unwrap();
    for (pointer, choices) in [
        ("/properties/target", names(Target::ALL)),
        ("/properties/families/items", names(Family::ALL)),
        ("/properties/key", names(KeyKind::ALL)),
        ("/definitions/cause", names(model::DROP_CAUSES)),
        ("/definitions/hash", names(HashKind::ALL)),
        ("/definitions/coefficients", names(Coefficients::ALL)),
        ("/definitions/sized/properties/columns", names(Columns::ALL)),
        (
            "/definitions/tap/properties/direction",
            names(Direction::ALL),
        ),
    ] {
        assert_eq!(root.pointer(pointer).unwrap()["enum"], choices);
    }
}

#[test]
fn the_schema_has_the_defaults_ranges_and_required_keys_of_the_reader() {
    for place in Place::all() {
        for key in place.schema["required"].as_array().into_iter().flatten() {
            let error = place.with(key.as_str().unwrap(), None).unwrap_err();
            assert!(
                error.contains(&format!("has no `{}`", key.as_str().unwrap())),
                "{error}"
            );
        }
        for (key, property) in place.properties() {
            if let Some(default) = property.get("default") {
                assert_eq!(
                    place.with(key, Some(default.clone())).unwrap(),
                    place.with(key, None).unwrap()
                );
            }
            let out_of_range = |value: i64| {
                place
                    .with(key, Some(value.into()))
                    .is_err_and(|error| error.contains("out of range"))
            };
            for (bound, outward) in [("minimum", -1), ("maximum", 1)] {
                if let Some(bound) = property[bound].as_i64() {
                    assert!(
                        !out_of_range(bound) && out_of_range(bound + outward),
                        "{key}: {bound}"
                    );
                }
            }
        }
    }
}

#[test]
fn the_reference_has_every_key_and_only_valid_examples() {
    let page = include_str!("../../../docs/config.md");
    for key in keys::SECTIONS.iter().flat_map(|(_, keys)| *keys) {
        assert!(page.contains(&format!("`{key}`")), "{key}");
    }
    let examples: Vec<_> = page
        .split("```yaml")
        .skip(1)
        .filter_map(|rest| rest.split("```").next())
        .collect();
    assert!(examples.len() >= 2);
    for example in examples {
        parse(example);
    }
}
