{{ super::HEADING }} from {{ facts.file }}, which it forwards like.
 *
 * To change it, edit that program or the config, and instrument it again.
 * What was added has names that begin with ds_, Ds or DS_.
 */
{% if let Some(version) = facts.version %}
#define V1MODEL_VERSION {{ version }}
{%- endif %}
#include <core.p4>
#include <v1model.p4>

#include "dropsketch.p4"

// What lies between the last header that the program parses and the ports. The deparser puts it
// back. These are headers because a clone of a packet keeps its headers, but not its metadata.
{%- for (kind, header) in self.added_types() %}
header {{ kind }} {
{%- for field in header.fields %}
    {{ "{:<8}"|format("bit<{}>"|format(field.bits)) }} {{ field.name }};
{%- endfor %}
{%- if let Some((name, bytes)) = header.varbit %}
    varbit<{{ 8 * bytes }}> {{ name }};
{%- endif %}
}
{% endfor %}
{%- if let Some(bytes) = facts.probe_front %}
// What comes before a probe: any header of the controller's, and an Ethernet header.
header ds_front_t {
    bit<{{ 8 * bytes }}> bytes;
}
{% endif %}
// The fields of the outermost IP header that a tap may change.
struct ds_ip_t {
    bit<8>  tos;
    bit<16> checksum;
    bit<8>  traffic_class;
{%- if self.uses_flag() %}
    bit<1>  reserved;
    bit<7>  unused;
{%- endif %}
}

// What is known of a packet at a tap. This is a header because BMv2 zeroes each other variable for
// every packet, tapped or not.
header ds_notes_t {
    ds_flow_t flow;
    ds_ip_t   ip;
    bit<16>   gap;  // the bytes still to skip on the way to the ports
    bool      wants_ports;
    bit<7>    unused;
{%- if self.lends_work() %}
    ds_work_t work;
{%- endif %}
}

// p4c does not see that a state is reached only with a valid header. Its versions spell this both ways.
#define DS_IS_VALID @noWarn("invalid-header") @noWarn("invalid_header") \
                    @noWarn("uninitialized-use") @noWarn("uninitialized_use")

#define DS_HAS_PORTS(proto) (proto == 6 || proto == 17 || proto == 132)
{%- if self.counts(Family::Ipv6) %}
#define DS_IS_EXTENSION(proto) (proto == 0 || proto == 43 || proto == 44 || proto == 51 || proto == 60)
{%- endif %}
