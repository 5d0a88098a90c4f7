// BMv2 has no register reads over P4Runtime, so the control plane sends this header as a PacketOut,
// after an Ethernet header of this type, and gets it back with the values filled in.
#define DS_PROBE_ETHER_TYPE {{ "{:#06x}"|format(probe::ETHER_TYPE) }}
#define DS_CPU_PORT {{ cpu_port }}

#define DS_EACH_VALUE(DO) \
{%- for row in self.probe_rows() %}
    {{ row }}{% if !loop.last %} \{% endif %}
{%- endfor %}
#define DS_DECLARE_VALUE(n) bit<64> value##n;

header ds_probe_t {
    bit<32> magic;
    bit<8>  kind;
    bit<8>  source;
    bit<32> tag;
    bit<32> first;
    DS_EACH_VALUE(DS_DECLARE_VALUE)
}

// Answers a probe from the CPU port, and ends the ingress control. Any other packet goes on.
@noWarn("unused")
control DropsketchProbe(inout ds_probe_t probe, inout standard_metadata_t standard_metadata) {
// An index that is a sum would cost a variable of its own, which BMv2 zeroes for every packet.
#define DS_READ(cells, n) \
    cells.read(cell, probe.first); probe.value##n = (bit<64>) cell; probe.first = probe.first + 1;
{% for source in self.probe_sources() %}
#define DS_READ_{{ source.name|upper }}(n) DS_READ({{ source.register }}, n)

    action read_{{ source.name }}() {
        bit<{{ source.bits }}> cell;
        DS_EACH_VALUE(DS_READ_{{ source.name|upper }})
        probe.first = probe.first - {{ probe::CELLS }};
    }
{% endfor %}
#define DS_READ_NOTHING(n) probe.value##n = 0;

    action read_nothing() {
        DS_EACH_VALUE(DS_READ_NOTHING)
    }

    apply {
        if (probe.isValid() && standard_metadata.ingress_port == DS_CPU_PORT
                && probe.magic == {{ "{:#010x}"|format(probe::MAGIC) }} && probe.kind == {{ probe::REQUEST }}) {
            {% for source in self.probe_sources() -%}
            if (probe.source == {{ source.number }} && probe.first < {{ source.size }}) {
                read_{{ source.name }}();
            } else {% endfor %}{
                read_nothing();
            }
            probe.kind = {{ probe::REPLY }};
            standard_metadata.egress_spec = DS_CPU_PORT;
            exit;
        }
    }
}
