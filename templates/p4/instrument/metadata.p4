    bit<32> ds_skip;  // the bits of options, or of an extension header
{%- if !detours.resubmit_lists.is_empty() %}
    @field_list({{ detours.resubmit_lists.join(", ") }})
    ds_ip_t ds_painted;
    @field_list({{ detours.resubmit_lists.join(", ") }})
    bool ds_is_painted;
{%- endif %}
{%- if reads_parser_error %}
    bool ds_accepted;
{%- endif %}
{%- if detours.exits %}
    bool ds_exited;
{%- endif %}
{%- if detours.recirculates %}
    bool ds_recirculates;
{%- endif %}
