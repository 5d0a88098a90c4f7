//! The P4Info of a software tap. Its ids are the same for every config.

use crate::config::Direction;
use crate::config::registers::probe::REGISTERS;
use crate::config::registers::{
    LEASE_ACTION, LEASE_TABLE, SCOPE_ACTION, ScopeTable, TAP_ACTION, TAP_ARGS, tap_table,
};
use crate::switch::drops::{DROPS_EXTERN, DROPS_IDS};
use crate::switch::p4runtime::program::RANGE_EXTERN;
use crate::switch::p4runtime::tap_list::{LIST_EXTERN, LIST_IDS};
use crate::switch::survey::{SURVEY_EXTERN, SURVEY_IDS};
use crate::switch::wire::p4::config::v1 as info;
use crate::tap::Counter;
use crate::tap::counter::Register;

use info::match_field::MatchType;

// The top byte of an id tells its kind.
const TAP_ACTION_ID: u32 = 0x0100_0001;
const SIGNATURE_ACTION_ID: u32 = 0x0100_0002;
const SCOPE_ACTION_ID: u32 = 0x0100_0003;
const LEASE_ACTION_ID: u32 = 0x0100_0004;
const FIRST_TABLE_ID: u32 = 0x0200_0001;
pub(super) const LEASE_TABLE_ID: u32 = 0x0200_0003;
const FIRST_SCOPE_TABLE_ID: u32 = 0x0200_0004;
const FIRST_REGISTER_ID: u32 = 0x1600_0001;
/// The type and instance ids of range reads.
pub(super) const RANGE_IDS: (u32, u32) = (0xd5, 0xd500_0001);

fn preamble(id: u32, name: &str) -> Option<info::Preamble> {
    Some(info::Preamble {
        id,
        name: name.into(),
        alias: name.into(),
    })
}

fn one_extern((kind, id): (u32, u32), kind_name: &str, name: &str) -> info::Extern {
    info::Extern {
        extern_type_id: kind,
        extern_type_name: kind_name.into(),
        instances: vec![info::ExternInstance {
            preamble: preamble(id, name),
        }],
    }
}

/// The extern of a host that logs what its kernel drops.
pub(super) fn drop_log() -> info::Extern {
    one_extern(DROPS_IDS, DROPS_EXTERN, "ds_drops")
}

/// The extern of a host, whose survey `check` reads.
pub(super) fn survey() -> info::Extern {
    one_extern(SURVEY_IDS, SURVEY_EXTERN, "ds_survey")
}

pub(super) fn scope_table_id(table: ScopeTable) -> u32 {
    FIRST_SCOPE_TABLE_ID + 2 * table.direction as u32 + table.family as u32
}

pub(super) fn describe(counter: &Counter) -> info::P4Info {
    let action_ref = |id, scope: info::action_ref::Scope| info::ActionRef {
        id,
        scope: scope.into(),
    };
    let key = |id, (name, bits): (&str, u32), kind: MatchType| info::MatchField {
        id,
        name: name.into(),
        bitwidth: bits as i32,
        match_type: kind.into(),
    };
    let table = |(id, &direction)| info::Table {
        preamble: preamble(id, tap_table(direction)),
        match_fields: vec![key(1, ("port", 32), MatchType::Exact)],
        action_refs: vec![
            action_ref(TAP_ACTION_ID, info::action_ref::Scope::TableOnly),
            action_ref(SIGNATURE_ACTION_ID, info::action_ref::Scope::DefaultOnly),
        ],
        const_default_action_id: SIGNATURE_ACTION_ID,
        size: counter.max_taps() as i64,
    };
    let param = |(id, (name, bits)): (u32, (&str, u32))| info::action::Param {
        id,
        name: name.into(),
        bitwidth: bits as i32,
    };
    let register = |register: Register| {
        let number = REGISTERS.iter().position(|&name| name == register.name);
        // Only hosts have checksums, so no probe has a number for them.
        let number = number.unwrap_or(REGISTERS.len()) as u32;
        let bit = Some(info::P4BitTypeSpec {
            bitwidth: register.bits as i32,
        });
        info::Register {
            preamble: preamble(FIRST_REGISTER_ID + number, &register.name),
            type_spec: Some(info::P4DataTypeSpec {
                bitstring: Some(info::P4BitstringLikeTypeSpec { bit }),
            }),
            size: register.size.try_into().unwrap_or(i32::MAX),
        }
    };
    let mut p4info = info::P4Info {
        pkg_info: Some(info::PkgInfo {
            name: "dropsketch".into(),
            version: env!("CARGO_PKG_VERSION").into(),
            arch: "host".into(),
        }),
        tables: (FIRST_TABLE_ID..).zip(Direction::ALL).map(table).collect(),
        actions: vec![
            info::Action {
                preamble: preamble(TAP_ACTION_ID, TAP_ACTION),
                params: (1..).zip(TAP_ARGS).map(param).collect(),
            },
            info::Action {
                preamble: preamble(SIGNATURE_ACTION_ID, &counter.layout().signature()),
                params: Vec::new(),
            },
        ],
        controller_packet_metadata: Vec::new(),
        registers: counter.registers().into_iter().map(register).collect(),
        externs: vec![one_extern(RANGE_IDS, RANGE_EXTERN, "ds_ranges")],
    };
    if counter.layout().max_rules == 0 {
        return p4info;
    }
    p4info
        .externs
        .push(one_extern(LIST_IDS, LIST_EXTERN, "ds_tap_lists"));
    let plain = |id, name: &str, match_fields, action, size: usize| info::Table {
        preamble: preamble(id, name),
        match_fields,
        action_refs: vec![action_ref(action, info::action_ref::Scope::TableOnly)],
        const_default_action_id: 0,
        size: size as i64,
    };
    let lease_key = vec![key(1, ("zero", 1), MatchType::Exact)];
    p4info.tables.push(plain(
        LEASE_TABLE_ID,
        LEASE_TABLE,
        lease_key,
        LEASE_ACTION_ID,
        1,
    ));
    for table in counter.scope_tables() {
        let fields = (1..).zip(table.fields());
        let fields = fields
            .map(|(id, field)| key(id, field, MatchType::Ternary))
            .collect();
        let (id, size) = (scope_table_id(table), counter.layout().max_rules);
        p4info
            .tables
            .push(plain(id, &table.name(), fields, SCOPE_ACTION_ID, size));
    }
    for (id, name, only) in [
        (SCOPE_ACTION_ID, SCOPE_ACTION, "tap_key"),
        (LEASE_ACTION_ID, LEASE_ACTION, "millis"),
    ] {
        p4info.actions.push(info::Action {
            preamble: preamble(id, name),
            params: vec![param((1, (only, 32)))],
        });
    }
    p4info
}
