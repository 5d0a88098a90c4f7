/* The hash and coefficient tables of dropsketch.p4, which includes this file.
 *
{%- include "p4/core/origin.p4" %}
 */
{%- if rotates %}

{% include "p4/core/rotations.p4" %}
{%- else if !products.is_empty() %}

{% include "p4/v1model/primes.p4" %}
{%- endif %}

{% if crc %}{% include "p4/core/shuffles.p4" %}{% else %}{% include "p4/v1model/scale.p4" %}{% endif %}
