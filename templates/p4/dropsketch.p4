/* dropsketch: counts packets into a linear sketch, from which lost flows can be listed.
 *
{%- include "p4/core/origin.p4" %}
 *
{%- if is_instrumented %}
 * Only the program that `dropsketch instrument` wrote beside this file can include it.
{%- else %}
 * Include this file after <{{ arch_header }}>. Fill in a ds_flow_t for each packet, then apply
{%- if tofino %}
{%- for gress in gresses %}
 *   Dropsketch{{ gress.title }} in the {{ gress.direction }} control{% if loop.last %}.{% else %},{% endif %}
{%- endfor %}
{%- else %}
 *   DropsketchProbe at the start of the ingress control,
 *   DropsketchIngress after it, and
 *   DropsketchEgress at the end of the egress control.
{%- endif %}
 * All other names that begin with ds_, Ds or DS_ are internal.
{%- endif %}
 */

#ifndef DROPSKETCH_P4
#define DROPSKETCH_P4

{% include "p4/core/types.p4" %}

{% if tofino %}{% include "p4/tna/prelude.p4" %}{% else %}{% include "p4/v1model/prelude.p4" %}{% endif %}

#include "dropsketch_tables.p4"

{% if !crc -%}
{% if self.has_cache() %}{% include "p4/murmur/cache.p4" %}

{% endif -%}
{% include "p4/murmur/work.p4" %}
{% include "p4/murmur/count.p4" %}
{%- for gress in gresses %}
{%- if !loop.first %}
{% endif %}
{% include "p4/murmur/tap.p4" %}
{%- endfor %}
{%- else -%}
{% if self.merges_keys() %}{% include "p4/tna/both_keys.p4" %}{% else %}{% include "p4/core/key.p4" %}{% endif %}

{% include "p4/core/bank.p4" %}

{% if !compact %}{% include "p4/core/terms.p4" %}

{% endif -%}
{% if tofino && compact %}{% include "p4/tna/compact_cells.p4" %}{% else if tofino %}{% include "p4/tna/cells.p4" %}{% else %}{% include "p4/v1model/cells.p4" %}{% endif %}

{% include "p4/core/paint.p4" %}
{%- for gress in gresses %}

{% include "p4/core/tap.p4" %}
{%- endfor %}
{%- endif %}
{%- if has_probe %}

{% include "p4/v1model/probe.p4" %}
{%- endif %}

#endif  // DROPSKETCH_P4
