// Hashes the key of either family, and lines up its words and parity.
// p4c cannot see that its branches all test the same, and so warns of its output.
@noWarn("uninitialized-out-param")
control DsKey(in ds_flow_t flow, out ds_key_t key) {
{%- for family in families %}
{%- if !loop.first %}
{% endif %}
#define DS_{{ family.name|upper }}_KEY { {{ family.fields|join(", ") }} }
{%- for lane in family.lanes %}

    DS_CRC({{ family.name }}_{{ lane.name }}_crc, {{ lane.skipped + lane.bits }}, {{ "{:#010x}"|format(lane.seed) }})
    action {{ family.name }}_{{ lane.name }}() { {{ lane.destination() }} = {{ lane.cast() }}{{ family.name }}_{{ lane.name }}_crc.get(DS_{{ family.name|upper }}_KEY){% if lane.skipped > 0 %}[{{ lane.skipped + lane.bits - 1 }}:{{ lane.skipped }}]{% endif %}; }
{%- endfor %}

    action {{ family.name }}_cut() {
{%- for limb in family.limbs %}
{%- if let Some(word) = limb.masked %}
        key.limbs.id{{ loop.index0 }} = {{ word }};
{%- endif %}
{%- endfor %}
{%- for limb in family.slot_cells - 1..limbs %}
        key.limbs.id{{ limb }} = 0;
{%- endfor %}
    }
{%- endfor %}

    // Tofino must finish a branch before it starts on what follows. With a branch for each hash,
    // other tables can share the stages that the hashes fill.
    apply {
        if (flow.version == 4) { ipv4_cut(); } else { ipv6_cut(); }
{%- if let [ipv4, ipv6] = families.as_slice() %}
{%- for lane in ipv6.lanes %}
{%- if loop.index0 < ipv4.lanes.len() %}
        if (flow.version == 4) { ipv4_{{ lane.name }}(); } else { ipv6_{{ lane.name }}(); }
{%- else %}
        if (flow.version != 4) { ipv6_{{ lane.name }}(); }
{%- endif %}
{%- endfor %}
{%- endif %}
    }
}
