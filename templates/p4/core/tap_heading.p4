// Counts a packet that {{ gress.verb }} `port`, if that port has an {{ gress.direction }} tap, and sets its colour.
// The inout parameters are header fields; those of the other IP version are left alone.
@noWarn("unused"){% if !crc && !is_instrumented %} @noWarn("uninitialized-use") @noWarn("uninitialized_use"){% endif %}
control Dropsketch{{ gress.title }}(in {{ port_type }} port, in ds_flow_t flow, inout bit<8> ipv4_tos,
        inout bit<16> ipv4_checksum, inout bit<8> ipv6_class{% if uses_flag %}, inout bit<1> ipv4_reserved{% endif %}{% if is_instrumented && !crc %}, inout ds_work_t work{% endif %}) {
