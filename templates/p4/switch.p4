/* A small complete switch around dropsketch.p4. It sends all that arrives on one port out of
 * another, and changes nothing in a packet but its colour.
 *
{%- include "p4/core/origin.p4" %}
 */

#include <core.p4>
#include <{{ arch_header }}>

#include "dropsketch.p4"

{% include "p4/core/headers.p4" %}

{% include "p4/core/parser.p4" %}

{% if tofino %}{% include "p4/tna/switch.p4" %}{% else %}{% include "p4/v1model/switch.p4" %}{% endif %}
