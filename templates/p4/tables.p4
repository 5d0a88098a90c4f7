/* The hash and coefficient tables of dropsketch.p4, which includes this file.
 *
{%- include "p4/core/origin.p4" %}
 */
{%- if !crc %}
{%- include "p4/murmur/coefficients.p4" %}
{%- else %}
{%- if rotates %}

{% include "p4/core/rotations.p4" %}
{%- else if !products.is_empty() %}

{% include "p4/v1model/primes.p4" %}
{%- endif %}

{% include "p4/core/shuffles.p4" %}
{%- endif %}
